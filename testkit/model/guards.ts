// Each guard of the core, as the text that `npm run model -- guards` takes out to see whether the model notices.

export interface Guard {
  guarantee: number;
  name: string;
  /** Under src/. */
  file: string;
  /** It must stand in the file exactly once. */
  text: string;
  replacement: string;
}

type Row = [name: string, file: string, text: string, replacement: string];

const ROWS: Record<number, Row[]> = {
  1: [
    ['the nonce must match', 'lifecycle/state.ts', '(request) => ids.includes(request.id)', '() => true'],
    ['a request lapses', 'lifecycle/responses.ts', 'rules.now >= request.expires', 'false'],
    ['a response has the form of its request', 'lifecycle/responses.ts', 'event.form !== request.form', 'false'],
    ["a signature must be the key's", 'lifecycle/responses.ts', "signing === 'otherwise'", 'false'],
    [
      'a reply from elsewhere must be signed',
      'lifecycle/responses.ts',
      "isFromElsewhere && event.signing !== 'by-the-key'",
      'false',
    ],
    ['the key must still be fit', 'lifecycle/responses.ts', 'if (key.fault) return key.fault;', ''],
    ['auth-submit needs a login', 'lifecycle/requests.ts', 'isAuthenticated && from', 'from'],
    ["the login must be the address's", 'lifecycle/requests.ts', ' && from === state.address', ''],
    ['auth-submit needs the policy', 'lifecycle/requests.ts', 'event.allowsAuthSubmit && ', ''],
    [
      'a revocation reaches only confirmed keys',
      'directory/holders.ts',
      'everyKeyOf(record.state).includes(fingerprint)',
      'true',
    ],
    [
      'a replaced key is found only with a revocation',
      'directory/look-up.ts',
      'revocationsOf(each).length > 0',
      'true',
    ],
    ["a removed address's keys are not found", 'directory/look-up.ts', 'state.current === null || ', ''],
  ],
  2: [
    [
      'declining ends the request',
      'wks/decide/visit.ts',
      "await apply(tx, linked.record, { kind: 'decline', id });",
      '',
    ],
    [
      'no automatic reply confirms',
      'lifecycle/responses.ts',
      "request.form === 'reply' && mail.origin.isAutomatic",
      'false',
    ],
    [
      'nor does its copy without the header',
      'lifecycle/responses.ts',
      "AUTOMATIC_REPLY, 'spent')",
      "AUTOMATIC_REPLY, 'refused')",
    ],
    ['no automatic mail submits', 'lifecycle/requests.ts', 'if (origin.isAutomatic)', 'if (false)'],
    [
      'a shared subkey needs a signature',
      'lifecycle/responses.ts',
      "key.sharesKeyMaterial && signing === 'unsigned'",
      'false',
    ],
    ['a login does not stand in for it', 'lifecycle/requests.ts', ' && !key.sharesKeyMaterial', ''],
    ['subkeys are compared by value', 'pgp/key.ts', 'return value.subarray(', 'return body.subarray('],
    [
      'earlier keys are compared too',
      'wks/decide/facts.ts',
      'others = everyKeyOf(state)',
      'others = everyKeyOf({ ...state, earlier: [] })',
    ],
  ],
  3: [
    ['a removal cancels requests', 'lifecycle/keys.ts', '  requests: [],\n', ''],
    [
      'so does pruning',
      'lifecycle/accounts.ts',
      'earlier: [], former',
      'requests: before.requests, earlier: [], former',
    ],
    ['pruning leaves the next holder no earlier key', 'lifecycle/accounts.ts', 'earlier: [], ', ''],
    ['nor a notice of one', 'wks/decide/decide.ts', 'state.former.includes(fingerprint)', 'false'],
    [
      'pruning spares what came since the source was asked',
      'lifecycle/accounts.ts',
      'if (hasMovedOn(before, event))',
      'if (false)',
    ],
    ['a nonce is good once', 'lifecycle/replies.ts', '(request) => request.id !== id', '() => true'],
    ['a refused response is not judged again after a change', 'lifecycle/responses.ts', 'if (!isFresh)', 'if (false)'],
    [
      'a change spends refused mails',
      'lifecycle/handled.ts',
      "state.handled.filter(({ result }) => result === 'refused')",
      '[]',
    ],
    ['a login is good once', 'lifecycle/requests.ts', 'mayChangeKey(state, mail.origin) && ', ''],
    ['also after an erasure', 'lifecycle/requests.ts', ' && !event.isSpent', ''],
    ['a mail is known under other headers', 'wks/open/open.ts', 'contents?.digest ?? digest', 'digest'],
    ['a withdrawal is of the current key', 'lifecycle/responses.ts', 'state.current !== fingerprint', 'false'],
    ['a request that the MTA refuses is cancelled', 'lifecycle/deliveries.ts', 'ended.length > 0', 'false'],
    ['a request is imported once', 'lifecycle/step.ts', 'wasImported || wasRemovedSince', 'false'],
  ],
  4: [
    ['a revocation must verify', 'directory/claims.ts', '!(await verifies(issuer, signature, subject))', 'false'],
    [
      "a revoker's revocation needs the revoker's key",
      'cert/revokers.ts',
      'unchecked.push(signature);',
      'delegated.push(signature), (revoker.key = primary);',
    ],
    ['and must verify with it', 'cert/revokers.ts', 'await verifies(revoker.key, signature, subject())', 'true'],
    ['a soft revocation waits for its date', 'cert/validity.ts', "created <= now) ? 'soft'", "true) ? 'soft'"],
    ['an earlier key is served only if revoked', 'cert/earlier.ts', '!isRevoked(vetted, now) || ', ''],
    ['and whole only if every client agrees', 'cert/earlier.ts', ' && isPlainRevocation(each, key)', ''],
    [
      'a revoked key does not replace the current one',
      'lifecycle/keys.ts',
      'event.isRevoked && before.current !== null',
      'false',
    ],
    [
      'what is unverified gives way first',
      'cert/fit.ts',
      'const verified = withoutUnverified(current);',
      'const verified = current;',
    ],
  ],
  5: [
    ['a pruned key takes revocations', 'lifecycle/accounts.ts', 'former: everyKeyOf(before)', 'former: []'],
    [
      'revocations go before an obstacle',
      'wks/decide/decide.ts',
      'if (!revocations) return',
      'if (!revocations || opened.obstacle) return',
    ],
    [
      'the whole mail is searched',
      'wks/open/open.ts',
      'const whole = unwrapMail(source);',
      'const whole = Buffer.of();',
    ],
    ['so is the end of a large one', 'wks/open/open.ts', 'tail ? Buffer.concat', 'false ? Buffer.concat'],
    [
      'so are quotations',
      'pgp/armor.ts',
      'if (isGuarded(found)) continue;',
      'if (isGuarded(found) || isQuoted(found)) continue;',
    ],
    ['so is what follows a damaged packet', 'cert/revocations.ts', 'this.#addStrays(data);', ''],
    ['forgeries do not crowd one out', 'wks/open/revocations.ts', 'MOST_CLAIMS = 10_000', 'MOST_CLAIMS = 64'],
    [
      'a domain that is out keeps its holders',
      'directory/holders.ts',
      'const record = orFault',
      "if (!tx.config.domains.has(address.split('@')[1])) return [];\n    const record = orFault",
    ],
    ['User IDs stand in for the index', 'directory/holders.ts', 'stored ? claimedAddresses(stored) : []', '[]'],
    ["the cert-d's names stand in for it too", 'directory/holders.ts', 'of tx.certd.names()', 'of []'],
    ['the index stands in for a damaged record', 'directory/holders.ts', '[isIndexed ?', '[false ?'],
    ['a waiting key takes its revocation', 'directory/revoke.ts', 'await revokePending(tx, address, proof)', 'void 0'],
    ["a revoker's key is kept", 'directory/revoke.ts', '(revoker) => keepRevoker(tx, revoker)', '() => true'],
    [
      'a revocation reaches the tree',
      'directory/revoke.ts',
      'await refreshIfIntact(tx, holder.record.state)',
      'void 0',
    ],
  ],
  6: [
    [
      'the current key keeps to the limit',
      'cert/fit.ts',
      'if (room < 0) return reducedTo(limit, verified, now);',
      'if (room < 0) return [verified];',
    ],
    ['earlier keys keep to the room that is left', 'cert/fit.ts', ' || sizeOf(essential) > left', ''],
    ['the encryption subkey goes last', 'cert/fit.ts', 'subkey.key === needed ? 2', 'false ? 2'],
    ['the current key is first', 'cert/fit.ts', 'return [current, ...earlier];', 'return [...earlier, current];'],
  ],
  7: [
    [
      'a revocation is called published only if served',
      'wks/decide/answer.ts',
      '(each) => isShownIn(file, each)',
      '() => true',
    ],
    ['a repeat is confirmed only while it stands', 'lifecycle/responses.ts', 'if (!stillStands) return undefined;', ''],
    ['and while the key is usable', 'lifecycle/responses.ts', 'isKeyUsable || state.current === null', 'true'],
    ['a repeat finishes the work of a crash', 'lifecycle/responses.ts', "the tree.\n    keys: 'refresh',", 'the tree.'],
    [
      'history looks at the tree',
      'cli/commands/history.ts',
      'await isPublished(view, state)',
      'state.current !== null',
    ],
    ['keys show looks at the tree', 'cli/commands/keys.ts', '(await isPublished(view, state)) && ', ''],
    ['a late notice is checked again', 'wks/decide/outbox.ts', 'await isStillTrue(tx, state, passage)', 'true'],
    [
      "a visit's answers are kept",
      'wks/decide/visit.ts',
      'if (answers.length > 0) keepUnsent',
      'if (false) keepUnsent',
    ],
  ],
  8: [
    ["a visitor's refusal is not mailed", 'lifecycle/replies.ts', ' && !isVisit(mail.origin)', ''],
    [
      'one answer to an address',
      'wks/decide/concerns.ts',
      '!concerns.some(({ record }) => record.state.address === address)',
      'true',
    ],
    ['the hourly limit', 'lifecycle/replies.ts', 'if (!mayMail(state, mail, rules)) return silent;', ''],
    ['no request is stored past it', 'lifecycle/requests.ts', '!mayMail(state, mail, rules)', 'false'],
    ['a confirmed request does not count', 'lifecycle/replies.ts', '!isConfirmed && ', ''],
    ['an event of the future does not count', 'lifecycle/replies.ts', ' && at <= now', ''],
    ['automatic mail gets no refusal', 'lifecycle/replies.ts', ' && !mail.origin.isAutomatic', ''],
  ],
  9: [
    ['records are parsed', 'state/records.ts', 'kind.schema.safeParse(json)', '({ success: true, data: json })'],
    [
      'a damaged tally stops nothing',
      'state/usage.ts',
      'readUnlessDamaged(() => storedUsage(files))',
      'storedUsage(files)',
    ],
    [
      'nor does a damaged index',
      'state/owners.ts',
      'readUnlessDamaged(() => ownersNamed(files, nameOf(issuer)))',
      'ownersNamed(files, nameOf(issuer))',
    ],
    ['nor does a damaged trust root', 'directory/vouch.ts', 'void faultOf(error)', 'Promise.reject(error)'],
    ['a damaged revoker revives no key', 'directory/derive.ts', 'checkRevoker(tx, revoker);', 'void revoker;'],
    ['verify reads every kind of record', 'admin/audit.ts', 'report(await otherDamageIn(store), false);', ''],
    ['cleanup mends the tree', 'admin/tidy.ts', 'Number(await refresh(tx, state, { skims }))', '0'],
    ['cleanup mends the tally', 'state/recount.ts', 'writeUsage(tx, shares.total);', ''],
    ['the record is written before the tree', 'state/records.ts', 'address: 1,', 'address: 3,'],
  ],
  10: [
    ['an unfit key does not sign', 'directory/secrets.ts', 'if (signingKeys.some(', 'if (true || signingKeys.some('],
    ['its revocation in the cert-d counts', 'directory/secrets.ts', 'merge(own, stored)', 'own'],
    ['also if it comes later', 'directory/secrets.ts', 'known?.stamp === stamp', 'known'],
    ['mail waits with nothing changed', 'wks/decide/decide.ts', 'await secrets.signerFor(answer.from, tx.now);', ''],
  ],
};

export const GUARDS: Guard[] = Object.entries(ROWS).flatMap(([guarantee, rows]) =>
  rows.map(([name, file, text, replacement]) => ({ guarantee: Number(guarantee), name, file, text, replacement })),
);

/** A plugin for Vitest, which takes the guard that `name` names out of the source as it is loaded. */
export function withoutGuard(name: string) {
  const { file, text, replacement } = GUARDS.find((guard) => guard.name === name)!;
  return {
    name: 'without-guard',
    enforce: 'pre' as const,
    transform: (source: string, id: string) =>
      id.endsWith(`/src/${file}`) ? source.replace(text, () => replacement) : undefined,
  };
}
