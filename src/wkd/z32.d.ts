declare module 'z32' {
  const z32: { encode(data: Uint8Array): string };
  export default z32;
}
