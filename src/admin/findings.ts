// What `verify` and `rebuild` report.
import { isTemporary, messageOf } from '../base/failure.ts';
import { CertDError } from '../certd/certd.ts';

export interface Finding {
  subject: string;
  problem: string;
  /** Whether `rebuild` mends it. */
  isMendable: boolean;
}

/** Is told of each address with keys that has been checked, with what was wrong; and of other files if something was. */
export type Observer = (findings: Finding[], isAddress: boolean) => void;

export const mendable = (subject: string, problem: string): Finding => ({ subject, problem, isMendable: true });

export const unmendable = (subject: string, problem: string): Finding => ({ subject, problem, isMendable: false });

/** What `check` throws about a file, as a finding. A full disk or the like is none, and ends the whole run. */
export async function findingsOf(file: string, check: () => unknown): Promise<Finding[]> {
  try {
    await check();
    return [];
  } catch (error) {
    if (isTemporary(error)) throw error;
    const remedy = error instanceof CertDError ? ': restore it from a backup, or remove it' : '';
    return [unmendable(file, messageOf(error).replace(`${file} `, 'it ') + remedy)];
  }
}
