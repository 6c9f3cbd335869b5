// The page needs nothing but the example site.
export const scene = () => ({});
