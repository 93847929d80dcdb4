// Loads each entry with both `require` and `import`. The argument is how many copies that should make.

const assert = require("node:assert/strict");
const process = require("node:process");
const specifiers = require("./entries.json");

async function main() {
  for (const specifier of specifiers) {
    const [required, imported] = [require(specifier), await import(specifier)];
    assert.deepEqual(Object.keys(required).sort(), Object.keys(imported).sort(), specifier);
  }

  const required = require("@sentinel-ts/sentinel");
  const imported = await import("@sentinel-ts/sentinel");
  assert.equal(new Set([required.Observer, imported.Observer]).size, Number(process.argv[2]));

  const observer = new required.Observer({ maxRetries: 3, timeout: 1 });
  observer.register();
  await assert.rejects(observer.run(() => Promise.reject(imported.retry.fatal(new Error("no")))));
  assert.equal(observer.snapshot().errors, 1);
  await assert.rejects(observer.run(() => new Promise(() => {})), imported.RetryError);
  assert.match(await require("prom-client").register.metrics(), /^sentinel_timeouts_total 4$/m);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
