// Compares two listings of the public API, and finds what a program written against the first may
// miss in the second. It errs towards complaint: a change that it doesn't know to be safe is a loss.

import ts from "typescript";

const ENTRY = /^entry "(.*)" \{\n([^}]*)\}$/gm;

/** A map from the name of each thing that was lost or changed to what became of it. */
export function apiLosses(releasedListing, currentListing) {
  const [released, current] = [releasedListing, currentListing].map(parse);
  const losses = new Map();
  for (const [entry, names] of released.entries) {
    const now = current.entries.get(entry) ?? [];
    for (const name of names) {
      if (now.includes(name) || now.includes(name.replace(" (type)", ""))) continue;
      losses.set(`${entry}: ${name}`, "is no longer exported");
    }
  }
  for (const [name, before] of released.declarations) {
    const after = current.declarations.get(name);
    if (after === undefined && released.unexported.has(name)) continue;
    compare(name, before, after, losses);
    if (after === undefined || before[0].members === undefined) continue;

    const [had, has] = [released, current].map((api) => membersOf(api, name));
    for (const [member, nodes] of had) compare(`${name}.${member}`, nodes, has.get(member), losses);
    // Users implement interfaces, and write options as literals.
    if (!ts.isInterfaceDeclaration(before[0])) continue;
    for (const [member, [node]] of has) {
      if (had.has(member) || node.questionToken) continue;
      losses.set(`${name}.${member}`, "is new and not optional");
    }
  }
  return losses;
}

function parse(listing) {
  const entries = [...listing.matchAll(ENTRY)]
    .map(([, entry, names]) => [entry, names.trim().split(/\n */)]);
  const file = ts.createSourceFile("api.d.ts", listing.replace(ENTRY, ""), 99, true);
  const nodes = file.statements.flatMap((node) => node.declarationList?.declarations ?? node);
  const unexported = [...listing.matchAll(/^\/\/ Not exported\n(?:abstract )?\w+ (\w+)/gm)];
  return {
    entries: new Map(entries),
    declarations: byName(nodes),
    unexported: new Set(unexported.map(([, name]) => name)),
  };
}

function byName(nodes) {
  const groups = new Map();
  for (const node of nodes) {
    const name = node.name?.getText() ?? (ts.isConstructorDeclaration(node) ? "constructor" : "()");
    groups.set(name, [...groups.get(name) ?? [], node]);
  }
  return groups;
}

const basesOf = (node) => (node.heritageClauses ?? []).flatMap((clause) => clause.types);

/** Inherited members too, so that moving one to a base is no loss. */
function membersOf(api, name) {
  const nodes = api.declarations.get(name) ?? [];
  const inherited = nodes.flatMap(basesOf).flatMap((base) => {
    const picks = /^(Omit|Pick)</.exec(text(base));
    if (picks === null) return [...membersOf(api, text(base.expression))];
    const [from, keys] = base.typeArguments.map(text);
    return [...membersOf(api, from)]
      .filter(([member]) => keys.includes(`"${member}"`) === (picks[1] === "Pick"));
  });
  return new Map([...inherited, ...byName(nodes.flatMap((node) => node.members ?? []))]);
}

function compare(name, before, after, losses) {
  const lost = before.find((old) => !after?.some((node) => serves(old, node)));
  if (lost === undefined) return;
  const head = (node) => node.members ? text(node).split(" {")[0] : text(node);
  const now = after === undefined ? "is gone" : `is now: ${after.map(head).join(" ")}`;
  losses.set(name, `was: ${head(lost)}\n  ${now}`);
}

const text = (node) => node?.getText().replace(/\s+/g, " ");
const same = (before = [], after = []) => before.map(text).join() === after.map(text).join();

/** Whether `after` does for every program what `before` did. */
function serves(before, after) {
  if (text(before) === text(after)) return true;
  if (before.kind !== after.kind || !same(before.modifiers, after.modifiers)) return false;
  if (!same(before.typeParameters, after.typeParameters)) return false;
  if (before.members) {
    return basesOf(before).every((base) => basesOf(after).some((now) => text(now) === text(base)));
  }
  if (before.parameters) {
    return text(before.type) === text(after.type) &&
      before.parameters.every((old, i) => accepts(old, after.parameters[i])) &&
      after.parameters.slice(before.parameters.length).every(isOptional);
  }
  // An option may take more than it did. What users read, such as a union that they switch over, may not.
  const isOption = ts.isPropertySignature(before) &&
    /(Options|Config|Init)$/.test(before.parent.name.text);
  return isOption && accepts(before, after);
}

const isOptional = (node) => Boolean(node.questionToken ?? node.dotDotDotToken);

function accepts(before, after) {
  if (after === undefined || (isOptional(before) && !isOptional(after))) return false;
  if (text(before.dotDotDotToken) !== text(after.dotDotDotToken)) return false;
  const choices = ({ type }) => (ts.isUnionTypeNode(type) ? type.types : [type]).map(text);
  return choices(before).every((choice) => choices(after).includes(choice));
}

/** The losses that `accepted` doesn't excuse, and the excuses that no longer apply, a line each. */
export function apiProblems(released, current, accepted) {
  const losses = apiLosses(released, current);
  return [
    ...[...losses].filter(([name]) => !(name in accepted)).map(([name, how]) => `${name} ${how}`),
    ...Object.keys(accepted).filter((name) => !losses.has(name))
      .map((name) => `${name} is listed as a safe change, but has not changed`),
  ];
}
