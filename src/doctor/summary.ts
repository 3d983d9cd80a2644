// Sums up the checks that there are for each domain or submission address, where a provider has many.
import { groupBy } from '../base/lists.ts';
import { MOST_LISTED, abridged } from '../base/text.ts';
import type { Checkup } from './checkup.ts';

const FAMILY = /^(key|WKD) of (.+)/;

/** Its words, with a placeholder for the name that it is about. */
function likenessOf({ check, status, detail, remedy }: Checkup): Omit<Checkup, 'check'> {
  const [, family, name = ''] = FAMILY.exec(check) ?? [];
  if (status === 'ok') return { status, detail: 'all is well' };
  const general = (text: string): string => text.replaceAll(name, family === 'key' ? 'ADDRESS' : 'DOMAIN');
  return { status, detail: general(detail), ...(remedy && { remedy: general(remedy) }) };
}

function summed(family: string, members: readonly Checkup[]): Checkup[] {
  return [...groupBy(members, (each) => JSON.stringify(likenessOf(each))).values()].flatMap((alike) => {
    const likeness = likenessOf(alike[0]);
    const isWell = likeness.status === 'ok';
    if (!isWell && alike.length <= MOST_LISTED) return alike;
    const names = alike.map(({ check }) => FAMILY.exec(check)?.[2] ?? '');
    const check = `${family} of ${alike.length} ${family === 'key' ? 'addresses' : 'domains'}`;
    return { check, ...likeness, detail: isWell ? likeness.detail : `${likeness.detail}\nfor ${abridged(names)}` };
  });
}

/** A problem keeps its own line, unless many have the same one. */
export function summedUp(checks: readonly Checkup[]): Checkup[] {
  const families = groupBy(checks, ({ check }) => FAMILY.exec(check)?.[1] ?? check);
  return [...families].flatMap(([family, members]) =>
    members.length > MOST_LISTED ? summed(family, members) : members,
  );
}
