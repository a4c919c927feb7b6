# The IEA Wind Task 37 offshore reference turbine of 15 MW on its monopile (NREL/TP-5000-75698).
# It is clamped at the mudline, as in its OpenFAST deck. A real seabed lowers its frequency.
version: 1
name: iea-15mw-monopile
rotor:
  diameter_m: 241.94
  hub_height_m: 150
  inertia_kg_m2: 3.517e+08
  pitch_loop_hz: 0.0318
  pitch_loop_damping: 1.0
  emergency_pitch_deg_s: 2
  curve:
    - {wind_m_s: 3, power_kw: 42, speed_rpm: 5, thrust_kn: 203}
    - {wind_m_s: 4, power_kw: 566, speed_rpm: 5, thrust_kn: 349}
    - {wind_m_s: 5, power_kw: 1396, speed_rpm: 5, thrust_kn: 549}
    - {wind_m_s: 6, power_kw: 2608, speed_rpm: 5, thrust_kn: 794}
    - {wind_m_s: 7, power_kw: 4245, speed_rpm: 5.02, thrust_kn: 1072}
    - {wind_m_s: 8, power_kw: 6389, speed_rpm: 5.68, thrust_kn: 1390}
    - {wind_m_s: 9, power_kw: 9089, speed_rpm: 6.39, thrust_kn: 1760}
    - {wind_m_s: 10, power_kw: 12424, speed_rpm: 7.1, thrust_kn: 2173}
    - {wind_m_s: 10.658, power_kw: 15000, speed_rpm: 7.5, thrust_kn: 2447}
    - {wind_m_s: 11.2, power_kw: 15000, speed_rpm: 7.5, thrust_kn: 1946}
    - {wind_m_s: 12, power_kw: 15000, speed_rpm: 7.5, thrust_kn: 1695}
    - {wind_m_s: 13, power_kw: 15000, speed_rpm: 7.5, thrust_kn: 1495}
    - {wind_m_s: 14, power_kw: 15000, speed_rpm: 7.5, thrust_kn: 1354}
    - {wind_m_s: 16, power_kw: 15000, speed_rpm: 7.5, thrust_kn: 1160}
    - {wind_m_s: 18, power_kw: 15000, speed_rpm: 7.5, thrust_kn: 1027}
    - {wind_m_s: 20, power_kw: 15000, speed_rpm: 7.5, thrust_kn: 930}
    - {wind_m_s: 22, power_kw: 15000, speed_rpm: 7.5, thrust_kn: 856}
    - {wind_m_s: 25, power_kw: 15000, speed_rpm: 7.5, thrust_kn: 772}
top:
  mass_kg: 945914
  centre_above_top_m: 4.596
  fore_aft_inertia_kg_m2: 2.715e+08
  side_side_inertia_kg_m2: 2.85e+07
tower:
  - {elevation_m: 15, diameter_m: 10, wall_mm: 39.496}
  - {elevation_m: 28, diameter_m: 10, wall_mm: 39.496}
  - {elevation_m: 28.001, diameter_m: 10, wall_mm: 36.456}
  - {elevation_m: 41, diameter_m: 9.926, wall_mm: 36.456}
  - {elevation_m: 41.001, diameter_m: 9.926, wall_mm: 33.779}
  - {elevation_m: 54, diameter_m: 9.443, wall_mm: 33.779}
  - {elevation_m: 54.001, diameter_m: 9.443, wall_mm: 32.192}
  - {elevation_m: 67, diameter_m: 8.833, wall_mm: 32.192}
  - {elevation_m: 67.001, diameter_m: 8.833, wall_mm: 30.708}
  - {elevation_m: 80, diameter_m: 8.151, wall_mm: 30.708}
  - {elevation_m: 80.001, diameter_m: 8.151, wall_mm: 29.101}
  - {elevation_m: 93, diameter_m: 7.39, wall_mm: 29.101}
  - {elevation_m: 93.001, diameter_m: 7.39, wall_mm: 27.213}
  - {elevation_m: 106, diameter_m: 6.909, wall_mm: 27.213}
  - {elevation_m: 106.001, diameter_m: 6.909, wall_mm: 24.009}
  - {elevation_m: 119, diameter_m: 6.748, wall_mm: 24.009}
  - {elevation_m: 119.001, diameter_m: 6.748, wall_mm: 20.826}
  - {elevation_m: 132, diameter_m: 6.572, wall_mm: 20.826}
  - {elevation_m: 132.001, diameter_m: 6.572, wall_mm: 23.998}
  - {elevation_m: 144.386, diameter_m: 6.5, wall_mm: 23.998}
pile:
  - {elevation_m: -30, diameter_m: 10, wall_mm: 55.341}
  - {elevation_m: -25, diameter_m: 10, wall_mm: 55.341}
  - {elevation_m: -24.999, diameter_m: 10, wall_mm: 53.449}
  - {elevation_m: -20, diameter_m: 10, wall_mm: 53.449}
  - {elevation_m: -19.999, diameter_m: 10, wall_mm: 51.509}
  - {elevation_m: -15, diameter_m: 10, wall_mm: 51.509}
  - {elevation_m: -14.999, diameter_m: 10, wall_mm: 49.527}
  - {elevation_m: -10, diameter_m: 10, wall_mm: 49.527}
  - {elevation_m: -9.999, diameter_m: 10, wall_mm: 47.517}
  - {elevation_m: -5, diameter_m: 10, wall_mm: 47.517}
  - {elevation_m: -4.999, diameter_m: 10, wall_mm: 45.517}
  - {elevation_m: -0, diameter_m: 10, wall_mm: 45.517}
  - {elevation_m: 0.001, diameter_m: 10, wall_mm: 43.527}
  - {elevation_m: 5, diameter_m: 10, wall_mm: 43.527}
  - {elevation_m: 5.001, diameter_m: 10, wall_mm: 42.242}
  - {elevation_m: 10, diameter_m: 10, wall_mm: 42.242}
  - {elevation_m: 10.001, diameter_m: 10, wall_mm: 41.058}
  - {elevation_m: 15, diameter_m: 10, wall_mm: 41.058}
foundation: {lateral_n_m: 1.0e+13, rocking_nm_rad: 1.0e+16}
point_masses:
  - {elevation_m: 15, mass_kg: 100000}
flooded: true
youngs_modulus_gpa: 200
density_kg_m3: 8346
damping_ratio: 0.011
diffraction: false
