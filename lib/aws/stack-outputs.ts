/** An output's name depends on where the construct stands in its stack, so `--stack` knows it by this description. */
export const API_URL_OUTPUT = 'URL of the rangehaul API';
export const DESTINATION_OUTPUT = 'Folder under which rangehaul writes';
