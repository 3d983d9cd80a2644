// The languages that a visitor asks for, in the form in which mails name theirs.
const MOST_TAGS = 4;

/** Tags in lower case and joined by commas, without any that is malformed. */
export function languageList(tags: readonly string[]): string | undefined {
  const sound = tags
    .map((tag) => tag.trim().toLowerCase().replaceAll('_', '-'))
    .filter((tag) => /^[a-z]{2,3}(-[a-z0-9]{1,8}){0,3}$/.test(tag));
  return sound.slice(0, MOST_TAGS).join() || undefined;
}

/** The tags of an Accept-Language header, the most wanted first (RFC 9110 §12.5.4). */
export function acceptedLanguages(header = ''): string[] {
  return header
    .split(',', 32)
    .map((range) => ({ tag: range.split(';')[0] ?? '', weight: Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1) }))
    .filter(({ weight }) => weight > 0)
    .sort((a, b) => b.weight - a.weight)
    .map(({ tag }) => tag);
}
