// Finds every piece of content in a mail without building its tree, so that no depth, number of parts or broken
// structure hides one. It says nothing of whose words a piece is, and so serves only for what proves itself.
import { Refusal } from '../base/failure.ts';
import { contentOf, splitHeader, type Part } from './mime.ts';
import { autocryptKeysIn } from './sender.ts';
import { attachmentsInTnef, isTnef } from './tnef.ts';

/** Messages within messages that are encoded again each time. Plain nesting costs no depth. */
const DEEPEST = 6;

/** Nothing shorter holds a signature. */
const SHORTEST = 40;

const ENTITY_HEADERS = ['content-type', 'content-transfer-encoding', 'mime-version', 'from'];

/** The pieces between the lines that any boundary named in `data` makes. */
function* sectionsOf(data: Buffer): Generator<Buffer> {
  const text = data.toString('latin1');
  const named = text.matchAll(/boundary\s{0,8}=\s{0,8}(?:"([^"\r\n]{1,200})"|([^\s;"]{1,200}))/gi);
  const boundaries = new Set(Array.from(named, ([, quoted, bare]) => quoted ?? bare));
  let start = 0;
  for (const { 0: line, 1: name = '', index } of boundaries.size > 0 ? text.matchAll(/^--(.{1,210})\r?\n?/gm) : []) {
    if (!boundaries.has(name.trimEnd()) && !boundaries.has(name.trimEnd().slice(0, -2))) continue;
    if (index - start >= SHORTEST) yield data.subarray(start, index);
    start = index + line.length;
  }
  if (data.length - start >= SHORTEST) yield data.subarray(start);
}

function headerAndBody(section: Buffer): Pick<Part, 'headers' | 'body'> | undefined {
  try {
    const split = splitHeader(section);
    return ENTITY_HEADERS.some((name) => split.headers.has(name)) ? split : undefined;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    // Of an endless header, the last lines are enough to tell how the body is encoded.
    const end = section.toString('latin1').search(/\n\r?\n/);
    const encoding = /^content-transfer-encoding:\s*(\S+)/im.exec(section.toString('latin1', 0, end))?.[1] ?? '';
    return { headers: new Map([['content-transfer-encoding', [encoding]]]), body: section.subarray(end + 1) };
  }
}

export function* contentsIn(data: Buffer, depth = 0): Generator<Buffer> {
  const attachments = depth < DEEPEST && isTnef(data) ? attachmentsInTnef(data) : [];
  for (const attachment of attachments) yield* contentsIn(attachment.data, depth + 1);
  for (const section of sectionsOf(data)) {
    const entity = depth < DEEPEST ? headerAndBody(section) : undefined;
    if (!entity) yield section;
    else {
      yield* autocryptKeysIn(entity);
      yield* contentsIn(contentOf(entity), depth + 1);
    }
  }
}
