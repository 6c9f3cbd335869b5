import { servePublishers } from '../publishers.js';

export const scene = ({ site }) => servePublishers(site);
