// How long work tells whoever runs it how far it has come.

/**
 * Begins a stretch of work, and returns the function to call for each item. Counting may take a walk of its own, so
 * `total` is called only if somebody looks.
 */
export type Progress = (what: string, total: () => number) => () => void;
