import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { CircuitBreaker } from "../../../circuit/mod.ts";
import { Observer } from "../../../mod.ts";
import { errorOf, failWith, onFakeClock } from "../../_helpers.ts";
import { inVirtualTime } from "../../simulation/_virtual_time.ts";

const ok = () => "ok";
const call = (breaker, fails) => breaker.run(fails ? failWith(new Error("down")) : ok).catch(ok);
const stored = (breaker) => JSON.parse(JSON.stringify(breaker.save()));
const waitOf = async (policy) => (await errorOf(policy.run(ok))).retryAfterMs;
const OPTIONS = { failureThreshold: 1, openTimeout: 10_000 };

async function opened(options = OPTIONS) {
  const breaker = new CircuitBreaker(options);
  await call(breaker, true);
  return breaker;
}

// What version 1 wrote. Every later release must read these as they stand.
const SAMPLES = {
  open: '{"version":1,"savedAt":4000,"state":"open","opensInARow":1,"remaining":6000}',
  isolated: '{"version":1,"savedAt":0,"state":"isolated","opensInARow":0}',
  halfOpen: '{"version":1,"savedAt":10000,"state":"halfOpen","opensInARow":1,"successes":1}',
  byCalls:
    '{"version":1,"savedAt":300,"state":"closed","opensInARow":0,"failuresInARow":2,"calls":"011"}',
  byTime: '{"version":1,"savedAt":300,"state":"closed","opensInARow":0,"failureAges":[200,100],' +
    '"slices":[[300,1,0],[200,1,1],[100,1,1]]}',
};

async function closedWith(options, clock) {
  const breaker = new CircuitBreaker(options);
  for (const fails of [false, true, true]) {
    await call(breaker, fails);
    clock.tick(100);
  }
  return breaker;
}

const SAMPLE_MAKERS = {
  open: [OPTIONS, async (options, clock) => {
    const breaker = await opened(options);
    clock.tick(4_000);
    return breaker;
  }],
  isolated: [{}, () => {
    const breaker = new CircuitBreaker();
    breaker.isolate();
    return breaker;
  }],
  halfOpen: [{ ...OPTIONS, successThreshold: 2 }, async (options, clock) => {
    const breaker = await opened(options);
    clock.tick(10_000);
    await breaker.run(ok);
    return breaker;
  }],
  byCalls: [{ failureThreshold: 3, failureRate: { threshold: 1, calls: 5 } }, closedWith],
  byTime: [{ period: 1_000, failureRate: { threshold: 1, period: 1_000 } }, closedWith],
};

for (const [name, [options, make]] of Object.entries(SAMPLE_MAKERS)) {
  test(
    `the pinned sample "${name}" is what is written, and is read whole`,
    onFakeClock(async (clock) => {
      assert.equal(JSON.stringify((await make(options, clock)).save()), SAMPLES[name]);
      const restored = new CircuitBreaker({ ...options, restore: SAMPLES[name] });
      assert.deepEqual(restored.save(), JSON.parse(SAMPLES[name]));
    }),
  );
}

test(
  "the time between saving and restoring counts",
  onFakeClock(async (clock) => {
    const restore = stored(await opened());
    clock.tick(7_000);
    assert.equal(await waitOf(new CircuitBreaker({ ...OPTIONS, restore })), 3_000);
    assert.equal(await waitOf(new Observer({ circuitBreaker: { ...OPTIONS, restore } })), 3_000);
    clock.tick(3_000);
    assert.equal(new CircuitBreaker({ ...OPTIONS, restore }).state, "halfOpen");
  }),
);

test(
  "neither a clock that is off nor a longer wait holds it open past its openTimeout",
  onFakeClock(async (clock) => {
    const restore = stored(await opened());
    const forEver = stored(await opened({ ...OPTIONS, openTimeout: Infinity }));
    clock.setSystemTime(Date.now() - 86_400_000);
    for (const saved of [restore, { ...restore, remaining: 1e12 }, forEver]) {
      assert.equal(await waitOf(new CircuitBreaker({ ...OPTIONS, restore: saved })), 10_000);
    }
    assert.equal(await waitOf(new CircuitBreaker({ openTimeout: 500, restore })), 500);
  }),
);

test(
  "an isolated circuit stays open until it is reset",
  onFakeClock((clock) => {
    clock.tick(1e9);
    const breaker = new CircuitBreaker({ restore: SAMPLES.isolated });
    clock.tick(1e9);
    assert.equal(breaker.state, "open");
    breaker.reset();
    assert.equal(breaker.state, "closed");
  }),
);

test(
  "restoring is no change of state, and no opening",
  onFakeClock((clock) => {
    const changes = [];
    const onStateChange = (...change) => changes.push(change);
    const breaker = new CircuitBreaker({ ...OPTIONS, onStateChange, restore: SAMPLES.open });
    assert.deepEqual([breaker.state, breaker.snapshot().openings, changes], ["open", 0, []]);
    clock.tick(6_000);
    assert.deepEqual([breaker.state, changes], ["halfOpen", [["open", "halfOpen"]]]);
  }),
);

test(
  "a breaker that is saved and restored around every call acts as one that lives on",
  onFakeClock((clock) => {
    const rules = fc.constantFrom(
      { failureThreshold: 3 },
      { failureThreshold: 3, period: 500 },
      { failureRate: { threshold: 0.6, calls: 4 } },
      { failureThreshold: 4, failureRate: { threshold: 0.5, period: 600, minimumCalls: 4 } },
    );
    const calls = fc.array(fc.tuple(fc.nat(200), fc.boolean()), { minLength: 40, maxLength: 60 });
    const property = fc.asyncProperty(rules, calls, async (rule, steps) => {
      const options = { ...rule, successThreshold: 2, openTimeout: (opens) => 150 * opens };
      const lasting = new CircuitBreaker(options);
      let restore;
      for (const [gap, fails] of steps) {
        clock.tick(gap);
        const brief = new CircuitBreaker({ ...options, restore });
        await Promise.all([call(lasting, fails), call(brief, fails)]);
        assert.equal(brief.state, lasting.state);
        restore = stored(brief);
      }
    });
    return fc.assert(property, { seed: 12, numRuns: 60 });
  }),
);

test("junk and later versions are refused, with the reason", () => {
  const open = JSON.parse(SAMPLES.open);
  const notSaved = /"restore" must be what save\(\) gave/;
  const cases = [
    ...[1, true, [], {}, "", "{", "null", { state: "open" }].map((junk) => [junk, notSaved]),
    [{ version: 2, anything: "else" }, /has version 2, from a later release/],
    [{ ...open, version: 0 }, /"version"/],
    [{ ...open, savedAt: undefined }, /"savedAt"/],
    [{ ...open, savedAt: NaN }, /"savedAt"/],
    [{ ...open, state: "ajar" }, /"state"/],
    [{ ...open, remaining: -1 }, /"remaining"/],
    [{ ...open, opensInARow: "1" }, /"opensInARow"/],
    [{ ...open, calls: "012" }, /"calls"/],
    [{ ...open, failureAges: [null] }, /"failureAges"/],
    [{ ...open, slices: [[0, 1, 2]] }, /"slices"/],
  ];
  for (const [restore, message] of cases) {
    assert.throws(() => new CircuitBreaker({ restore }), message);
  }
});

test("what was saved under other options is kept where it applies", async () => {
  const restore = { ...JSON.parse(SAMPLES.byCalls), addedLater: true };
  const stricter = new CircuitBreaker({ failureThreshold: 2, restore });
  const byTime = new CircuitBreaker({ failureThreshold: 2, period: 60_000, restore });
  assert.equal(stricter.state, "closed");
  for (const breaker of [stricter, byTime]) await call(breaker, true);
  assert.deepEqual([stricter.state, byTime.state], ["open", "closed"]);
});

test("a slice is an age, its calls, and the failures among them", () => {
  const restoring = (slice) => () =>
    new CircuitBreaker({ restore: { ...JSON.parse(SAMPLES.byTime), slices: [slice] } });
  for (const slice of [[0, 0, 0], [0.5, 2, 2]]) restoring(slice)();
  for (const slice of [[-1, 1, 1], [Infinity, 1, 1], [0, 1.5, 1], [0, 2, 0.5], [0, 1, -1]]) {
    assert.throws(restoring(slice), { name: "RangeError", message: /\[age, calls, failures\]/ });
  }
  for (const slice of [[0, 1], [0, 1, 1, 1], [0, "1", 1], "011", null]) {
    assert.throws(restoring(slice), { name: "TypeError", message: /"slices"/ });
  }
});

test("each field that is missing or junk is named, and long junk is cut short", () => {
  const open = JSON.parse(SAMPLES.open);
  const junk = {
    state: [undefined, ""],
    opensInARow: [undefined, -1],
    successes: [0.5],
    failuresInARow: [-1],
    calls: ["x01", "01x", 1],
  };
  for (const [field, values] of Object.entries(junk)) {
    for (const value of values) {
      const message = new RegExp(`CircuitBreaker from this "restore": "${field}" must be \\w`);
      assert.throws(() => new CircuitBreaker({ restore: { ...open, [field]: value } }), message);
    }
  }
  assert.throws(() => new CircuitBreaker({ restore: "x".repeat(5_000) }), /got "x{80}" /);
});

test(
  "the time left is saved rounded up, and not at all if it has no end",
  onFakeClock(async () => {
    const savedWith = async (openTimeout) => (await opened({ ...OPTIONS, openTimeout })).save();
    const open = { version: 1, savedAt: 0, state: "open", opensInARow: 1 };
    assert.deepEqual(await savedWith(0.25), { ...open, remaining: 1 });
    assert.deepEqual(await savedWith(Infinity), open);
  }),
);

test(
  "a restored circuit goes on counting its openings in a row, from at least 1",
  onFakeClock(async (clock) => {
    for (const [opensInARow, expected] of [[0, [100, 200]], [3, [300, 400]]]) {
      const restore = { ...JSON.parse(SAMPLES.open), savedAt: Date.now(), opensInARow };
      const breaker = new CircuitBreaker({ openTimeout: (opens) => 100 * opens, restore });
      const first = await waitOf(breaker);
      clock.tick(first);
      await call(breaker, true);
      assert.deepEqual([first, await waitOf(breaker)], expected);
    }
  }),
);

test(
  "a circuit that is restored half-open has one probe out, and counts the earlier successes",
  onFakeClock(async () => {
    const breaker = new CircuitBreaker({ successThreshold: 2, restore: SAMPLES.halfOpen });
    const both = await Promise.allSettled([breaker.run(ok), breaker.run(ok)]);
    assert.deepEqual(both.map(({ status }) => status), ["fulfilled", "rejected"]);
    assert.equal(breaker.state, "closed");
  }),
);

test("null, as a store gives for a missing key, is nothing saved", () => {
  assert.equal(new CircuitBreaker({ restore: null }).state, "closed");
});

test("restoring and saving at each use neither keeps a circuit open nor its failures young", async () => {
  const KINDS = [
    [{ failureThreshold: 1, openTimeout: 300 }, (saved) => saved.state === "open"],
    [{ failureThreshold: 2, period: 1_000 }, (saved) => saved.failureAges[0] < 300],
  ];
  for (const [options, isYoung] of KINDS) {
    let lasted;
    // Its clock has fractions of a millisecond, which `Date.now()` cuts off.
    await inVirtualTime(1, async (clock) => {
      const first = new CircuitBreaker(options);
      await first.run(() => Promise.reject(new Error("down"))).catch(() => {});
      const use = (restore) => {
        const saved = new CircuitBreaker({ ...options, restore }).save();
        if (isYoung(saved) && clock.now < 1_000) clock.after(Math.random() * 0.3, () => use(saved));
        else lasted = clock.now;
      };
      use(first.save());
    });
    assert.ok(lasted >= 299 && lasted <= 302, `${lasted} ms`);
  }
});
