/** The construct says this at synthesis where it can tell, and each job says it again. */
export function otherRegionWarning(bucket: string | undefined, bucketRegion: string, stackRegion: string): string {
  return (
    `The bucket ${bucket ? `${bucket} ` : ''}is in ${bucketRegion}, and the stack is in ${stackRegion}. AWS charges about ` +
    `$0.02 a GB between regions, which is $20 a TB. Deploy the stack in ${bucketRegion} to avoid that.`
  );
}
