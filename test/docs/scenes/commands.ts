export const scene = () => {};
