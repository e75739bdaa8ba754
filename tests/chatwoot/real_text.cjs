// Runs Chatwoot's own editor or viewer on a JSON list from stdin. See test_text.py.
const [folder, job] = process.argv.slice(2);
const load = require("module").createRequire(folder + "/");
const schemas = "./node_modules/@chatwoot/prosemirror-schema/src/schema";
const contents = `
  export { default as Viewer } from "./MessageFormatter.js";
  export { buildMessageSchema } from "${schemas}/schemaBuilder.js";
  export { MessageMarkdownSerializer } from "${schemas}/markdown/messageSerializer.js";`;
const built = load("esbuild").buildSync({
  stdin: { contents, resolveDir: folder }, bundle: true, write: false, globalName: "real",
});
const real = new Function(`${built.outputFiles[0].text}; return real;`)();
const schema = real.buildMessageSchema(["strong", "em"], []);
const inline = ([text, mark]) =>
  text === "\n" ? schema.node("hard_break") : schema.text(text, mark ? [schema.mark(mark)] : []);
const paragraph = (runs) => schema.node("paragraph", null, runs.map(inline));
const viewer = new real.Viewer("");
const jobs = {
  view: (text) => viewer.md.render(text.replace(/<!--cw-colwidths:[\d,]+-->\r?\n?/g, "")),
  edit: (doc) => real.MessageMarkdownSerializer.serialize(schema.node("doc", null, doc.map(paragraph))),
};
console.log(JSON.stringify(JSON.parse(require("fs").readFileSync(0, "utf8")).map(jobs[job])));
