// The address holds all that decides what a page shows, so that it can be shared:
//
//   #                                   all cells; also filter and offset
//   #search=TEXT                        a search of all cells
//   #cell=NAME                          a cell; also search, order, offset, events and warnings
//   #cell=NAME&arm=ID                   a device, or any other arm
//   #cell=NAME&view=learning            the cell's plans

export const asked = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

// Fields that are empty or 0 are left out.
export const address = (fields) => `#${new URLSearchParams(Object.entries(fields).filter(([, value]) => value))}`;

export const addressWith = (changes) => address({ ...asked(), ...changes });

// The place of a table's first row, from the address.
export const askedOffset = () => Math.max(Number.parseInt(asked().offset, 10) || 0, 0);
