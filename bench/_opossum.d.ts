/** The little of opossum that the benchmarks use. It ships no types. */
export default class Opossum {
  constructor(action: (work: () => Promise<unknown>) => Promise<unknown>, options: object);
  fire(work: () => Promise<unknown>): Promise<unknown>;
}
