// Mirrors a dataset of a CKAN portal:
//   rangehaul sync ckan+https://data.example.org/dataset/rivers ./rivers --plugin ckan-plugin.mjs

/** @type {import('rangehaul').HostPlugin} */
export default {
  name: 'ckan',
  requestsPerSecond: 5,
  matches: (source) => source.startsWith('ckan+'),

  async *list(source, host) {
    const { origin, pathname } = new URL(source.slice('ckan+'.length));
    const id = pathname.split('/').at(-1);
    const { result } = await host.getJson(`${host.baseUrl ?? origin}/api/3/action/package_show?id=${id}`);
    yield {
      files: result.resources.map((resource) => ({
        url: resource.url,
        path: `${result.name}/${resource.name}`,
        size: resource.size,
        checksum: /^[\da-f]{32}$/.test(resource.hash) ? `md5:${resource.hash}` : undefined,
      })),
    };
  },
};
