// `naming: reply`: a file with no path is named by its Content-Disposition, or by where its redirects end.

import { concurrently } from '../../concurrently.js';
import { isInterruption } from '../../engine/step.js';
import { toFailure } from '../../errors.js';
import { mayBeMissing, meansMissing } from '../../job/missing-files.js';
import { urlName } from '../../origin/announced.js';
import { isPostponed } from '../../origin/faults.js';
import { type Probe, probe } from '../../origin/probe.js';
import type { Session } from '../../origin/session.js';
import type { ListContext, ListedFile, ListedPage } from '../../sources/source.js';

const UNMATCHED = 'Some files are missing from the server, so --naming reply cannot match them to their stored copies.';

/** An origin may choose a name, but not a hidden one such as .bashrc. */
const unhidden = (name: string | undefined): string | undefined => name?.replace(/^\./, '_');

export const announcedName = ({ fileName }: Probe): string | undefined => unhidden(fileName);

/** It costs a request for one byte of each such file. `sessionFor` knows which host may see the request's headers. */
export async function* withReplyNames(
  pages: AsyncIterable<ListedPage>,
  { request, signal, warn }: ListContext,
  sessionFor: (files: readonly ListedFile[]) => Session,
): AsyncGenerator<ListedPage> {
  const ask = async (session: Session, file: ListedFile): Promise<void> => {
    try {
      const found = await probe(session, file, { signal, firstBytes: 1 });
      found.reply.close();
      file.name =
        announcedName(found) ?? (found.reply.redirects.length > 0 ? unhidden(urlName(found.reply.url)) : undefined);
    } catch (error) {
      signal.throwIfAborted();
      if (isInterruption(error) || isPostponed(error)) throw error;
      if (!mayBeMissing(file, request) || !meansMissing(error, request))
        Object.assign(file, { failure: toFailure(error), isUnnamed: true });
      // A range to `now` nearly always ends in such files, which matters only if something may be deleted.
      else if (request.delete || file.series === undefined) warn(UNMATCHED, { mayLackFiles: true });
    }
  };
  for await (const page of pages) {
    const unnamed = page.files.filter(({ path, failure }) => path === undefined && !failure);
    const session = sessionFor(page.files);
    await concurrently(unnamed, request.connections, (file) => ask(session, file));
    yield page;
  }
}
