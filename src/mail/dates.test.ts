import { expect, test } from 'vitest';
import { spokenDate } from './dates.ts';

test.for(['en-gb', 'de-de', 'fr-fr', 'es-es'])('the shipped dates are those of Intl for %s', (locale) => {
  for (let month = 1; month <= 12; month++) {
    const day = `2031-${String(month).padStart(2, '0')}-0${(month % 9) + 1}`;
    expect(spokenDate(day, locale.slice(0, 2))).toBe(spokenDate(day, locale));
    expect(spokenDate(`${day}T07:05:59Z`, locale.slice(0, 2))).toMatch(/2031(?: \S+|,) 07:05 UTC$/);
  }
});
