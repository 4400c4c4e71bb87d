// Who is signed in, and what they may change. The service decides; the page only leaves out what it would refuse.

import { get } from "./api.js";
import { accepted } from "./token.js";

/** `name` is null for HESSBENCH_READ_TOKEN. Views open only once `identify` has filled it in. */
export const me = { name: null, role: "reader" };

export async function identify() {
  Object.assign(me, await get("/me"));
  accepted();
  document.documentElement.classList.toggle("read-only", me.role === "reader");
}

/** Of a job, a sweep or a data set. */
export const mayChange = ({ owner }) => me.role === "admin" || (me.role === "member" && owner === me.name);
