// Dates as people write them. Intl takes a tenth of a `receive` and 9 MB to start, so the shipped languages do without.
interface Wording {
  months: string;
  date: (day: number, month: string, year: number) => string;
  /** What stands between the date and the time. */
  at: string;
}

const plainly: Wording['date'] = (day, month, year) => `${day} ${month} ${year}`;

const WORDINGS = new Map<string, Wording>(
  Object.entries({
    // With the day first, as most of the world has it.
    en: {
      months: 'January February March April May June July August September October November December',
      date: plainly,
      at: ' at ',
    },
    de: {
      months: 'Januar Februar März April Mai Juni Juli August September Oktober November Dezember',
      date: (day, month, year) => `${day}. ${month} ${year}`,
      at: ' um ',
    },
    fr: {
      months: 'janvier février mars avril mai juin juillet août septembre octobre novembre décembre',
      date: plainly,
      at: ' à ',
    },
    es: {
      months: 'enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre',
      date: (day, month, year) => `${day} de ${month} de ${year}`,
      at: ', ',
    },
  } satisfies Record<string, Wording>),
);

const formats = new Map<string, Intl.DateTimeFormat>();

function byIntl(iso: string, language: string): string {
  const time = { hour: '2-digit', minute: '2-digit', hourCycle: 'h23', timeZoneName: 'short' } as const;
  const date = { day: 'numeric', month: 'long', year: 'numeric', timeZone: 'UTC' } as const;
  const name = `${language} ${iso.length}`;
  const locales = [/^[a-z]{2,3}(?:-[a-z]{2}$)?/.exec(language)?.[0] ?? 'en-GB', 'en-GB'];
  const format = formats.get(name) ?? new Intl.DateTimeFormat(locales, { ...date, ...(iso.includes('T') && time) });
  formats.set(name, format);
  return format.format(new Date(iso)).replace(/\s/g, ' ');
}

/** `iso` is a date, or a date and a time in UTC. */
export function spokenDate(iso: string, language: string): string {
  const wording = WORDINGS.get(language);
  if (!wording) return byIntl(iso, language);
  const date = new Date(iso);
  const day = wording.date(
    date.getUTCDate(),
    wording.months.split(' ')[date.getUTCMonth()] ?? '',
    date.getUTCFullYear(),
  );
  return iso.includes('T') ? `${day}${wording.at}${iso.slice(11, 16)} UTC` : day;
}
