// The browser's storage, which a strict privacy setting may forbid: then nothing is remembered.

export function recall(key) {
  try {
    return sessionStorage.getItem(`hessbench.${key}`) ?? localStorage.getItem(`hessbench.${key}`);
  } catch {
    return null;
  }
}

/** Null forgets. Unless `lasting`, the value goes when the tab is closed. */
export function remember(key, value, lasting = true) {
  try {
    for (const store of [sessionStorage, localStorage]) store.removeItem(`hessbench.${key}`);
    if (value != null) (lasting ? localStorage : sessionStorage).setItem(`hessbench.${key}`, value);
  } catch {
    // The value still holds for this page.
  }
}
