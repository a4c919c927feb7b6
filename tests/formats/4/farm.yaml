version: 1
target_annual_pf: 1e-6
name: test
site: {iec_class: IIB, water_depth_m: 20}
defaults:
  model: nrel-5mw-oc3
  commissioned: 2024-01-01
  welds:
    base: {elevation_m: 10, wall_mm: 25}
    mud: {elevation_m: -20, curve: dnv-2016/D/cathodic}
turbines:
  - id: A
    sensors:
      N: {kind: strain, weld: base, heading_deg: 0, wall: outer, unit: microstrain}
      E: {kind: strain, weld: base, heading_deg: 90, wall: outer, unit: microstrain}
      S: {kind: strain, weld: base, heading_deg: 180, wall: outer, unit: microstrain}
      W: {kind: strain, weld: base, heading_deg: 270, wall: outer, unit: microstrain}
      SS: {kind: acceleration, elevation_m: 87.6, axis: side_side, unit: m/s2}
  - id: B
