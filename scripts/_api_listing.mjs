// Lists what users can see in the built declarations, without comments or `@internal` members, in
// an order that doesn't depend on which file anything is in.

import { join } from "node:path";
import ts from "typescript";
import { entries } from "./_project.mjs";

const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });

/** The listing for the build in `folder`: each entry's names, then each declaration once. */
export function listApi(folder) {
  const paths = entries.map(({ file }) => join(folder, file.replace(/\.ts$/, ".d.ts")));
  const program = ts.createProgram(paths, { module: ts.ModuleKind.NodeNext, strict: true });
  const api = new Api(program);
  const names = entries.map(({ specifier }, i) => {
    const module = program.getTypeChecker().getSymbolAtLocation(program.getSourceFile(paths[i]));
    return block(`entry "${specifier}"`, api.exportsOf(module));
  });
  return [...names, ...api.declarations()].join("\n\n");
}

class Api {
  #program;
  #checker;
  #exported = new Set();
  /** The exported symbols, and those that their declarations mention. */
  #reached = new Set();

  constructor(program) {
    this.#program = program;
    this.#checker = program.getTypeChecker();
  }

  exportsOf(module, prefix = "") {
    return this.#checker.getExportsOfModule(module).sort(byName).flatMap((alias) => {
      const symbol = this.#resolve(alias);
      const name = prefix + alias.name;
      if (symbol.declarations.some(ts.isSourceFile)) return this.exportsOf(symbol, `${name}.`);
      this.#exported.add(symbol);
      this.#reached.add(symbol);
      const isValue = symbol.flags & ts.SymbolFlags.Value &&
        !alias.declarations.some(ts.isTypeOnlyImportOrExportDeclaration);
      const renamed = symbol.name === alias.name ? "" : ` = ${symbol.name}`;
      return `${name}${renamed}${isValue ? "" : " (type)"}`;
    });
  }

  declarations() {
    const listed = [];
    // Printing adds to the set, and the loop goes on to what was added.
    for (const symbol of this.#reached) {
      const exported = this.#exported.has(symbol);
      const nodes = symbol.declarations.filter((node) => !exported || !isHidden(node));
      const text = nodes.map((node) => this.#declaration(node)).join("\n");
      listed.push({ name: symbol.name, text: exported ? text : `// Not exported\n${text}` });
    }
    return listed.sort((a, b) => byName(a, b) || compare(a.text, b.text)).map(({ text }) => text);
  }

  #declaration(node) {
    if (ts.isVariableDeclaration(node)) return `const ${this.#print(node)};`;
    if (!ts.isClassDeclaration(node) && !ts.isInterfaceDeclaration(node)) return this.#print(node);

    const type = this.#checker.getTypeAtLocation(node);
    const bases = this.#checker.getBaseTypes(type);
    const hiddenBases = bases.filter((base) => this.#isUnexported(base.symbol));
    const heritage = (node.heritageClauses ?? []).flatMap((clause) => {
      const shown = clause.types.filter((base) =>
        !hiddenBases.some(({ symbol }) => symbol === this.#checker.getTypeAtLocation(base).symbol)
      );
      const keyword = ts.tokenToString(clause.token);
      return shown.length === 0 ? [] : ` ${keyword} ${this.#printList(shown)}`;
    });
    const abstract = ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Abstract;
    const kind = ts.isClassDeclaration(node) ? `${abstract ? "abstract " : ""}class` : "interface";
    const parameters = node.typeParameters ? `<${this.#printList(node.typeParameters)}>` : "";

    const own = node.members.filter((member) => !isHidden(member));
    const members = [
      ...own.map((member) => this.#print(member)),
      ...hiddenBases.flatMap((base) => this.#inherited(base, type)),
    ];
    const sorted = members.sort((a, b) => compare(memberName(a), memberName(b)));
    return block(`${kind} ${node.name.text}${parameters}${heritage.join("")}`, sorted);
  }

  /** The members that come from a base which users can't name, with its type arguments filled in. */
  #inherited(base, type) {
    const flags = ts.TypeFormatFlags.NoTruncation |
      ts.TypeFormatFlags.UseAliasDefinedOutsideCurrentScope;
    return base.getProperties().flatMap(({ name, declarations: [node] }) => {
      const member = type.getProperties().find(({ declarations }) => declarations[0] === node);
      if (member === undefined || isHidden(node)) return [];
      const printed = this.#print(node);
      if (!base.typeArguments?.length) return printed;
      const filled = this.#checker.getTypeOfSymbol(member);
      if (member.flags & ts.SymbolFlags.Method) {
        return filled.getCallSignatures().map((signature) =>
          `${name}${this.#checker.signatureToString(signature, undefined, flags)};`
        );
      }
      return `${printed.split(":")[0]}: ${this.#checker.typeToString(filled, undefined, flags)};`;
    });
  }

  #print(node) {
    this.#reachFrom(node);
    return printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
      .replace(/^(export )?(declare )?/, "")
      .replace(/import\("[^"]+"\)\./g, "")
      .replace(/^( {4})+/gm, (indent) => indent.slice(indent.length / 2));
  }

  #printList(nodes) {
    return nodes.map((node) => this.#print(node)).join(", ");
  }

  #reachFrom(node) {
    const name = ts.isExpressionWithTypeArguments(node)
      ? node.expression
      : node.typeName ?? node.exprName ?? node.qualifier;
    const symbol = name && this.#resolve(this.#checker.getSymbolAtLocation(name));
    const local = ts.SymbolFlags.TypeParameter | ts.SymbolFlags.FunctionScopedVariable;
    if (symbol && !(symbol.flags & local) && this.#isUnexported(symbol)) this.#reached.add(symbol);
    ts.forEachChild(node, (child) => this.#reachFrom(child));
  }

  #isUnexported(symbol) {
    const file = symbol?.declarations?.[0]?.getSourceFile();
    return file !== undefined && !this.#exported.has(symbol) &&
      !this.#program.isSourceFileDefaultLibrary(file) &&
      !this.#program.isSourceFileFromExternalLibrary(file);
  }

  #resolve(symbol) {
    return symbol?.flags & ts.SymbolFlags.Alias ? this.#checker.getAliasedSymbol(symbol) : symbol;
  }
}

function isHidden(node) {
  if (ts.getJSDocTags(node).some((tag) => tag.tagName.text === "internal")) return true;
  // A private constructor is listed, since without one users could call `new`.
  if (ts.isConstructorDeclaration(node)) return false;
  return (node.name !== undefined && ts.isPrivateIdentifier(node.name)) ||
    (ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private) !== 0;
}

function block(head, lines) {
  if (lines.length === 0) return `${head} {}`;
  return `${head} {\n${lines.join("\n").replace(/^/gm, "  ")}\n}`;
}

/** What a printed member is sorted by. Constructors come first, and overloads keep their order. */
function memberName(text) {
  const [, name] = /^(?:(?:static|readonly|private|protected|abstract|get|set) )*([^(<?:]*)/.exec(
    text,
  );
  return name === "constructor" ? "" : name;
}

const compare = (a, b) => a < b ? -1 : a > b ? 1 : 0;
const byName = (a, b) => compare(a.name, b.name);
