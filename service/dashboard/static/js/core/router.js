// Views by the URL's fragment, such as #/jobs/ID?axis=epochs. A view keeps all its choices there, so a link shows
// the same to whoever opens it.

import { h } from "./dom.js";

export function href(route, query = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== ""));
  return `#${route}${search.size ? `?${search.toString().replaceAll("%2C", ",")}` : ""}`;
}

export function go(route, query) {
  location.hash = href(route, query);
}

/** `routes` pairs a pattern with a function of a view; the pattern's group is the view's `id`. */
export function startRouter(main, routes, onChange) {
  let current = null;

  async function open() {
    const first = current === null;
    current?.abort();
    const controller = (current = new AbortController());
    const [, route, search] = /^#?([^?]*)\??(.*)$/s.exec(location.hash);
    const root = h("div.view");
    const view = {
      root,
      signal: controller.signal,
      query: Object.fromEntries(new URLSearchParams(search)),
      /** Change the link in place. Null removes a parameter. */
      choose(changes) {
        for (const [name, value] of Object.entries(changes)) {
          if (value == null || value === "") delete view.query[name];
          else view.query[name] = String(value);
        }
        if (!controller.signal.aborted) history.replaceState(null, "", href(route, view.query));
      },
      /** The parameter if it is among `choices`, or else the first of them: links can be mistyped. */
      choice: (name, choices) => (choices.includes(view.query[name]) ? view.query[name] : choices[0]),
      title(text) {
        if (!controller.signal.aborted) document.title = `${text} · hessbench`;
      },
      fail(error) {
        if (controller.signal.aborted) return;
        view.title("Error");
        controller.abort();
        root.replaceChildren(failure(error));
        if (error.status === undefined) console.error(error);
      },
    };
    main.replaceChildren(root);
    onChange(route);
    if (!first) {
      scrollTo(0, 0);
      main.focus({ preventScroll: true });
    }
    const [pattern, render] = routes.find(([pattern]) => pattern.test(route)) ?? [];
    if (!render) return view.fail({ status: 404, message: "The dashboard has no such page." });
    view.id = pattern.exec(route)[1];
    try {
      await render(view);
    } catch (error) {
      view.fail(error);
    }
  }

  addEventListener("hashchange", open);
  open();
}

function failure(error) {
  return h(
    "div.card.empty",
    { role: "alert" },
    h("h1", error.status === 404 ? "Not found" : "This view cannot be shown"),
    h("p", error.message),
    h("a.button", { href: "#/" }, "Go to the overview"),
  );
}
