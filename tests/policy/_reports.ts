/** Runs `body`, and returns the errors of callbacks that were reported to the console meanwhile. */
export async function captureReports(body) {
  const reports = [];
  const { error } = console;
  console.error = (...args) => reports.push(args.at(-1));
  try {
    await body();
  } finally {
    console.error = error;
  }
  return reports;
}

/** A callback that throws `error` at once. */
export const throwing = (error) => () => {
  throw error;
};
