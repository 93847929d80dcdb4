/**
 * What an instrument is made with.
 * @internal
 */
export interface InstrumentOptions {
  description?: string;
  unit?: string;
  advice?: { explicitBucketBoundaries?: number[] };
}

/**
 * Asked for an instrument's values at each collection.
 * @internal
 */
export type ObservableCallback = (
  result: { observe(value: number, attributes?: Record<string, string>): void },
) => void;

/**
 * An instrument that asks for its values.
 * @internal
 */
export interface Observable {
  addCallback(callback: ObservableCallback): void;
  removeCallback(callback: ObservableCallback): void;
}

/** What `exportTo` needs of a Meter of `@opentelemetry/api`. */
export interface Meter {
  /** For counters. */
  createObservableCounter(name: string, options?: InstrumentOptions): Observable;
  /** For gauges that can be added up. */
  createObservableUpDownCounter(name: string, options?: InstrumentOptions): Observable;
  /** For the other gauges. */
  createObservableGauge(name: string, options?: InstrumentOptions): Observable;
  /** For histograms. */
  createHistogram(
    name: string,
    options?: InstrumentOptions,
  ): { record(value: number, attributes?: Record<string, string>): void };
}
