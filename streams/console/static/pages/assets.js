import { get } from "../lib/api.js";
import { assetTable } from "../lib/lists.js";
import { paged, panel } from "../lib/panel.js";
import { empty, filter, heading } from "../lib/ui.js";

export default function assets({ search }) {
  const list = paged((part) => get("assets", { search, ...part }), ({ items }) => {
    if (items.length) return assetTable(items);
    return search
      ? empty("No asset matches", `Nothing is tagged “${search}”. Try a part of its identifier, or the whole of its EPC or barcode.`)
      : empty("No assets yet", "An asset is listed from its first reading.");
  }, 25);
  const controls = filter("Filter assets", (text) => { search = text; list.reset(); }, search);
  return [heading("Assets", "Find one by any spelling of its tag."), panel({ title: "Where they are now", controls }, list)];
}
