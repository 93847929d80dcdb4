// What plain `deno test` runs. Deno type-checks what it is given and grants no permission, while most
// tests are untyped and many start servers. So this has the contract that every policy keeps, and
// with `-A` it starts the whole suite.

const NEEDED = ["run", "read", "write", "net", "env"] as const;

if (NEEDED.every((name) => Deno.permissions.querySync({ name }).state === "granted")) {
  Deno.test("the whole suite", async () => {
    const suite = new Deno.Command(Deno.execPath(), { args: ["task", "test", ...Deno.args] });
    if (!(await suite.spawn().status).success) throw new Error("Some tests failed: see above");
  });
} else {
  await import("./contract/contract_test.ts");
  await import("./contract/observer_contract_test.ts");
  await import("./contract/stream_contract_test.ts");
  Deno.test.ignore("the rest of the suite needs permissions: run `deno test -A`", () => {});
}
