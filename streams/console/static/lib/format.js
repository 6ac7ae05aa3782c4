// Figures and times in words. Times are UTC, as they are on bills.

const NONE = "–";
const DAY = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", day: "numeric", month: "short", year: "numeric" });

export const count = (n) => (n == null ? NONE : Number(n).toLocaleString("en"));
export const percent = (share, digits = 0) => (share == null ? NONE : `${(100 * share).toFixed(digits)}%`);
/** A confidence is never shown as certainty. */
export const sureness = (share) => (share > 0.99 ? ">99%" : percent(share));
export const day = (time) => (time ? DAY.format(new Date(time)) : NONE);
export const when = (time) => (time ? `${day(time)}, ${new Date(time).toISOString().slice(11, 16)}` : NONE);
export const seconds = (time) => Date.parse(time) / 1000;

/** Money comes as exact decimal text, so it is grouped as text and never made a float. */
export const money = (text) => String(text ?? NONE).replace(/\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));

export function duration(from, to) {
  const minutes = Math.round((seconds(to) - seconds(from)) / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 24) return `${Math.floor(hours / 24)} d ${hours % 24} h`;
  return hours ? `${hours} h ${minutes % 60} min` : `${minutes} min`;
}
