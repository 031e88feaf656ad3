// Distances and reach. They are worked out here, so that a user's place never leaves the browser.

/** @import {Station} from "./types.js" */
/** @typedef {{latitude: number, longitude: number}} Place */
/** @typedef {Station & Place} PlacedStation */

export const MOST_STATIONS = 8;

const EARTH_RADIUS_KM = 6371.0088;
const RADIANS = Math.PI / 180;
const KM_PER_DEGREE = EARTH_RADIUS_KM * RADIANS;

/** @param {Station} station @returns {station is PlacedStation} */
export const isPlaced = (station) => station.latitude !== null && station.longitude !== null;

/** @param {Place} from @param {Place} to */
export function distanceKm(from, to) {
  const north = Math.sin(((to.latitude - from.latitude) * RADIANS) / 2);
  const east = Math.sin(((to.longitude - from.longitude) * RADIANS) / 2);
  const narrowing = Math.cos(from.latitude * RADIANS) * Math.cos(to.latitude * RADIANS);
  return (
    2 * EARTH_RADIUS_KM * Math.asin(Math.min(1, Math.sqrt(north ** 2 + narrowing * east ** 2)))
  );
}

/** The nearest stations that reach a place. @param {Station[]} stations @param {Place} place */
export function stationsNear(stations, place) {
  return stations
    .filter(isPlaced)
    .map((station) => ({ station, km: distanceKm(station, place) }))
    .filter(({ station, km }) => km <= (station.radius_km ?? Infinity))
    .sort((one, other) => one.km - other.km)
    .slice(0, MOST_STATIONS)
    .map(({ station }) => station);
}

/**
 * A flat projection around some places, in km east (x) and south (y). It may span the 180th meridian.
 * @param {Place[]} places
 */
export function projection(places) {
  const latitude = places.reduce((sum, each) => sum + each.latitude, 0) / places.length;
  const { longitude } = places[0];
  const kmEast = KM_PER_DEGREE * Math.max(0.01, Math.cos(latitude * RADIANS));
  const wrapped = (/** @type {number} */ degrees) => (((degrees % 360) + 540) % 360) - 180;
  return {
    /** @param {Place} place */
    point: (place) => ({
      x: wrapped(place.longitude - longitude) * kmEast,
      y: (latitude - place.latitude) * KM_PER_DEGREE,
    }),
    /** @param {number} x @param {number} y @returns {Place} */
    place: (x, y) => ({
      latitude: Math.max(-90, Math.min(90, latitude - y / KM_PER_DEGREE)),
      longitude: wrapped(longitude + x / kmEast),
    }),
  };
}
