// What a comparison of runs on the same seeds had to do without.

import * as format from "./format.js";

export const omissions = ({ left_out, missing_blocks, unranked }) => [
  left_out.length > 0 && `Left out, with runs unfinished or missing: ${format.some(left_out)}.`,
  missing_blocks > 0 && `Left out, with a run missing: ${format.plural(missing_blocks, "(problem, seed) pair")}.`,
  unranked.length > 0 && `Not compared, since all their runs are missing: ${format.some(unranked)}.`,
];
