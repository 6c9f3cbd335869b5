import { servePublishers, startVendor } from '../../publishers.js';

export function scene({ reader, site }) {
  servePublishers(site);
  return { "the vendor's server": () => startVendor(reader) };
}
