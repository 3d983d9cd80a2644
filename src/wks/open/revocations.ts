// Gathers the revocations of a whole mail. A revocation proves itself, so it counts wherever it stands: in the clear,
// encrypted, quoted, forwarded or bounced, and whatever else is wrong with the mail.
import { Refusal, SetupError } from '../../base/failure.ts';
import { decodeText } from '../../base/text.ts';
import { RevocationGatherer, type RevocationClaims } from '../../cert/revocations.ts';
import { contentsIn, withoutMarkup } from '../../mail/salvage.ts';
import { salvagedBlocks } from '../../pgp/armor.ts';
import { isMessage, type Decrypter } from './decrypter.ts';

/** Of each kind. Real keys with hundreds of revoked User IDs exist. */
const MOST_CLAIMS = 10_000;

/** Pieces of data that are looked at. Each costs a little, however small it is. */
const MOST_PIECES = 20_000;

function* dataIn(entity: Buffer): Generator<Buffer> {
  for (const content of contentsIn(entity)) {
    yield content;
    const text = decodeText(content);
    if (text.includes('PGP')) yield* salvagedBlocks(/<[a-z/]/i.test(text) ? withoutMarkup(text) : text);
  }
}

/** `sources` are the mail as it came, and whatever has been made of its parts already. */
export async function revocationsIn(sources: Buffer[], decrypter: Decrypter): Promise<RevocationClaims | undefined> {
  const gatherer = new RevocationGatherer(MOST_CLAIMS);
  const queue = [...sources];
  const seen = new Set(queue);
  let pieces = 0;
  for (const source of queue) {
    for (const data of dataIn(source)) {
      if (++pieces > MOST_PIECES) return gatherer.claims;
      const plaintext = isMessage(data) ? await orNothing(decrypter.open(data)) : undefined;
      if (!plaintext) gatherer.addData(data);
      else if (!seen.has(plaintext.data)) queue.push(plaintext.data);
      if (plaintext) seen.add(plaintext.data);
    }
  }
  return gatherer.claims;
}

/** Why a message does not open is for the reading of the mail's own parts to say. */
const orNothing = <Result>(opening: Promise<Result>): Promise<Result | undefined> =>
  opening.catch((error: unknown) => {
    if (error instanceof Refusal || error instanceof SetupError) return undefined;
    throw error;
  });
