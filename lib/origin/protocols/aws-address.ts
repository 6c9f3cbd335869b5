/** A bucket's address on AWS. A name with dots does not fit the certificate of a host of its own. */
export function awsBucketUrl(name: string, region?: string): string {
  const domain = `s3${region ? `.${region}` : ''}.amazonaws.com${region?.startsWith('cn-') ? '.cn' : ''}`;
  return /^[a-z\d-]+$/.test(name) ? `https://${name}.${domain}` : `https://${domain}/${name}`;
}
