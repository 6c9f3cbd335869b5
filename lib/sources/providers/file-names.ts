// What a name suggests about the thing that has it. Each is only a hint.

const EXTENSION = /[^/.]\.(?=\d*[a-z])[a-z\d]{1,8}$/i;
const PAGE = /\.([sx]?html?|php\d?|aspx?|ashx|jspx?|cgi|cfm|do|action)$/i;
const DATA = new RegExp(
  `\\.(${[
    'zip|tar|tgz|gz|bz2|xz|zst|7z|rar|iso|img|deb|rpm|jar|whl|exe|msi|dmg',
    'csv|tsv|jsonl?|parquet|xlsx?|bin|dat|nc4?|h5|hdf5?|gri?b2?|fits|tiff?|npy|npz|mat|bam|vcf|fastq|fasta',
  ].join('|')})$`,
  'i',
);
const DOCUMENT = /\.(txt|md|pdf|xml|log|asc|sig|md5|sha\d*|png|jpe?g|gif|svg|ico|css|js|mp[34]|wav)$/i;
const FOLDER_PAGE = /^(index|contents|catalog|default)\.([sx]?html?|php|aspx?|jsp)$/i;

export const hasExtension = (name: string): boolean => EXTENSION.test(name);

/** A web page, or a script that makes one. */
export const isPageName = (name: string): boolean => PAGE.test(name);

/** It has an extension, and not that of a page. */
export const isFileName = (name: string): boolean => hasExtension(name) && !isPageName(name);

/** An archive or a data format, which a site's menus do not link to. */
export const isDataName = (name: string): boolean => DATA.test(name);

/** Folders have extensions too, as in `example.org` and `cube.zarr`, but seldom these. */
export const hasCommonExtension = (name: string): boolean =>
  isDataName(name) || isPageName(name) || DOCUMENT.test(name);

/** The page that stands for the folder that it is in. */
export const isFolderPageName = (name: string): boolean => FOLDER_PAGE.test(name);
