import { succeed } from '../reader.js';

export const scene = ({ reader, site }) => ({
  async 'a mirror whose publisher has changed three files'() {
    await succeed(reader.type('rangehaul sync https://example.org/data/ data/'));
    site.publish();
  },
});
