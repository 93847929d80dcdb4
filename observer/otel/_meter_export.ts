import { guard } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import type { Naming } from "../metrics/_naming.ts";
import type { Entry } from "../prometheus/_registration.ts";
import type { Histogram, Labels, Series } from "../metrics/_series.ts";
import type { Meter, ObservableCallback } from "./meter.ts";
import type { MetricKey } from "../metrics/options.ts";

const MAKERS = {
  counter: "createObservableCounter",
  level: "createObservableUpDownCounter",
  gauge: "createObservableGauge",
  state: "createObservableGauge",
  histogram: "createHistogram",
} as const;

export const METER: is.Rule = is.withMethods("an OpenTelemetry Meter", ...Object.values(MAKERS));

/** One exporter's instruments on one Meter. All but histograms are read only when it collects. */
export class MeterExport {
  readonly #meter: Meter;
  readonly #naming: Naming;
  /** What records a duration, by the key of its histogram. */
  readonly #recorders = new Map<string, (seconds: number, labels: Labels) => void>();
  readonly #stops: (() => void)[] = [];

  constructor(meter: Meter, naming: Naming) {
    this.#meter = meter;
    this.#naming = naming;
  }

  add({ metric, help, member }: Entry): void {
    const { key, kind, unit, splitBy } = metric;
    const name = `${this.#naming.otelPrefix}.${metric.otelName}`;
    const options = { description: help, unit };
    if (kind === "histogram") {
      const advice = { explicitBucketBoundaries: [...this.#naming.buckets[key as MetricKey]!] };
      const histogram = this.#meter.createHistogram(name, { ...options, advice });
      // It is called in the middle of a run, which a broken meter must not fail.
      this.#recorders.set(
        key,
        guard((seconds, labels) => histogram.record(seconds, labels), undefined),
      );
      for (const series of member.series()) this.adopt(series);
      this.#stops.push(() => {
        for (const series of member.series()) this.disown(series);
      });
      return;
    }
    const collect: ObservableCallback = (result) => {
      for (const series of member.series()) {
        const reading = series.read(key);
        if (typeof reading === "number") {
          // The SDK keeps differences, so one limit of Infinity would leave NaN for good.
          if (Number.isFinite(reading)) result.observe(reading, series.labels);
        } else {
          for (const [part, value] of Object.entries(reading ?? {})) {
            result.observe(value, { ...series.labels, [splitBy!]: part });
          }
        }
      }
    };
    const instrument = this.#meter[MAKERS[kind]](name, options);
    instrument.addCallback(collect);
    this.#stops.push(() => instrument.removeCallback(collect));
  }

  /** Listens to the histograms of a series. */
  adopt(series: Series): void {
    for (const [key, record] of this.#recorders) {
      const histogram = series.read(key) as Histogram;
      histogram.listeners ??= new Map();
      histogram.listeners.set(this, (seconds) => record(seconds, series.labels));
    }
  }

  disown(series: Series): void {
    for (const key of this.#recorders.keys()) {
      const histogram = series.read(key) as Histogram;
      histogram.listeners?.delete(this);
      if (histogram.listeners?.size === 0) histogram.listeners = undefined;
    }
  }

  stop(): void {
    for (const stop of this.#stops.splice(0)) stop();
  }
}
