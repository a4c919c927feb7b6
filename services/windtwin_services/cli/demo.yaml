# A simulated farm. Scour sets in at T02 half-way through the record.
version: 1
name: demo
simulated: true
site: {iec_class: IIC, water_depth_m: 20, wakes: false}  # The simulated wind has none.
alerts: {horizon_years: 1}
defaults:
  model: nrel-5mw-oc3
  commissioned: 2022-04-01
  design_life_years: 25
  welds:
    tower_base: {elevation_m: 10, curve: dnv-2016/C1/air}
    mudline: {elevation_m: -20, curve: dnv-2016/C1/cathodic}
turbines:
  - id: T01
    position_m: [0, 0]
    sensors: &instruments
      SG_000: {kind: strain, weld: tower_base, heading_deg: 0, wall: inner, unit: microstrain}
      SG_120: {kind: strain, weld: tower_base, heading_deg: 120, wall: inner, unit: microstrain}
      SG_240: {kind: strain, weld: tower_base, heading_deg: 240, wall: inner, unit: microstrain}
      ACC_FA: {kind: acceleration, elevation_m: 87.6, axis: fore_aft, unit: m/s2}
      ACC_SS: {kind: acceleration, elevation_m: 87.6, axis: side_side, unit: m/s2}
  - id: T02
    position_m: [900, 0]
    sensors: *instruments
  - id: T03
    position_m: [0, 900]
  - id: T04
    position_m: [900, 900]
    commissioned: 2020-04-01
