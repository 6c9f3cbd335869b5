import * as z from 'zod/mini';
import { RangehaulError } from '../../errors.js';
import { decodeOnce, encodePath } from '../../origin/url.js';
import { quoted } from '../messages.js';
import type { HostContext } from '../plugin.js';
import { webUrl } from './addresses.js';
import { endpointIn } from './environment.js';
import { shaped } from './service.js';

const handleSchema = z.object({
  values: z.optional(z.array(z.object({ type: z.string(), data: z.object({ value: z.unknown() }) }))),
});

/** Takes `doi:10.…`, `10.…` and `https://doi.org/10.…`. */
export function doiIn(source: string): string | undefined {
  const [, linked] = /^(?:https?:\/\/)?(?:dx\.|www\.)?doi\.org\/([^?#]+)/i.exec(source) ?? [];
  const doi = linked === undefined ? source.replace(/^doi:\s*/i, '') : decodeOnce(linked);
  return /^10\.\d{4,9}(\.\d+)*\/\S+$/.test(doi) ? doi : undefined;
}

/** The handle API gives the address without a visit to the landing page, which bot filters often guard. */
export async function resolveDoi(doi: string, host: HostContext): Promise<string> {
  const resolver = endpointIn(host.env, 'DOI_ENDPOINT') ?? 'https://doi.org/api';
  const reply = await host.get(`${resolver}/handles/${encodePath(doi)}`, { accept: [404] });
  const { values = [] } = reply.status === 404 ? {} : shaped(reply, handleSchema);
  const target = values.find(({ type }) => type === 'URL')?.data.value;
  // Anything else could name a file on this machine.
  if (typeof target === 'string' && webUrl(target)) return target;
  throw new RangehaulError('not_found', `The DOI ${quoted(doi)} leads to no web address. Check its spelling.`);
}
