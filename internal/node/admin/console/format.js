// Values as text.

const prefixes = ["", "k", "M", "G", "T", "P"];

// withPrefix gives three significant digits and an SI prefix.
function withPrefix(value, unit) {
  const thousands = Math.floor(Math.log10(value || 1) / 3);
  const power = Math.max(0, Math.min(prefixes.length - 1, thousands));
  const digits = Number((value / 1000 ** power).toPrecision(3));
  return `${digits} ${prefixes[power]}${unit}`;
}

export const octets = (value) => withPrefix(value, "B");
export const bitrate = (value) => withPrefix(value, "bit/s");
export const count = (value) => Number(value.toFixed(1)).toLocaleString("en");

// The Swedish locale writes local time in the order of ISO 8601.
export const dateTime = (time) => (time ? new Date(time).toLocaleString("sv") : "");

export function timeOfDay(time) {
  const fields = { hour: "2-digit", minute: "2-digit", second: "2-digit", fractionalSecondDigits: 3 };
  return new Date(time).toLocaleTimeString("sv", fields).replace(",", ".");
}

// join leaves out the parts that are empty.
export const join = (parts, separator = ", ") => parts.filter(Boolean).join(separator);

export const addresses = (session) => join([session.address, session.prefix]);
