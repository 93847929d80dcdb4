// The rules for which file of the library may import which. Imports of types count too.

import { posix } from "node:path";
import ts from "typescript";

const folderOf = (file) => file.includes("/") ? `${file.split("/")[0]}/` : file;
const subFolderOf = (file) => file.split("/").length > 2 ? `${posix.dirname(file)}/` : undefined;
const isPrivate = (file) => file.split("/").some((part) => part.startsWith("_"));

/**
 * What breaks the rules, a line each. `library` and `others` (tests, examples) map paths to their
 * text; the others are only kept from the library's private files.
 */
export function layoutProblems(library, others = new Map()) {
  const graph = importGraph(library);
  const problems = [];
  for (const [file, imports] of [...graph, ...importGraph(others)]) {
    for (const target of imports.filter((target) => folderOf(target) !== folderOf(file))) {
      if (library.has(file) && !library.has(target)) {
        problems.push(`${file} imports ${target}, which is not part of the library`);
      } else if (library.has(target) && isPrivate(target)) {
        problems.push(`${file} imports ${target}, which is private to ${folderOf(target)}`);
      } else if (folderOf(file) === "internal/") {
        problems.push(`${file} imports ${target}, but internal/ may import no other folder`);
      }
    }
  }
  return [
    ...problems,
    ...circles(graph).map((circle) => `A circle of imports: ${circle.join(" → ")}`),
    ...[folderOf, subFolderOf].flatMap((groupOf) => circles(grouped(graph, groupOf)))
      .map((circle) => `A circle of folders: ${circle.join(" → ")}`),
  ];
}

function importGraph(sources) {
  return new Map([...sources].map(([file, text]) => {
    const paths = specifiersIn(ts.createSourceFile(file, text, ts.ScriptTarget.Latest))
      .filter((specifier) => specifier.startsWith("."))
      .map((specifier) => posix.join(posix.dirname(file), specifier));
    return [file, [...new Set(paths)]];
  }));
}

function specifiersIn(node, found = []) {
  const isDynamic = ts.isCallExpression(node) &&
    node.expression.kind === ts.SyntaxKind.ImportKeyword;
  const specifier = isDynamic
    ? node.arguments[0]
    : ts.isImportTypeNode(node)
    ? node.argument.literal
    : node.moduleSpecifier;
  if (specifier && ts.isStringLiteralLike(specifier)) found.push(specifier.text);
  ts.forEachChild(node, (child) => void specifiersIn(child, found));
  return found;
}

/** The imports between groups of files. A file that is in no group is left out. */
function grouped(graph, groupOf) {
  const folders = new Map();
  for (const [file, imports] of graph) {
    const from = groupOf(file);
    if (from === undefined) continue;
    const targets = imports.map(groupOf).filter((folder) => folder && folder !== from);
    folders.set(from, [...new Set([...folders.get(from) ?? [], ...targets])]);
  }
  return folders;
}

/** One circle for each import that closes one. */
function circles(graph) {
  const found = [];
  const done = new Set();
  const visit = (node, path) => {
    if (path.includes(node)) found.push([...path.slice(path.indexOf(node)), node]);
    else if (!done.has(node)) {
      for (const next of graph.get(node) ?? []) visit(next, [...path, node]);
      done.add(node);
    }
  };
  for (const node of graph.keys()) visit(node, []);
  return found;
}
