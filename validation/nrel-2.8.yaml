# The NREL 2.8 MW, 127 m turbine: a soft, light tower. The facts are those of its OpenFAST deck.
version: 1
name: nrel-2.8
rotor:
  diameter_m: 126.9
  hub_height_m: 88.5
  inertia_kg_m2: 6.635e+7
  pitch_loop_hz: 0.0217
  pitch_loop_damping: 2.0
  emergency_pitch_deg_s: 7
  curve:
    - {wind_m_s: 3, power_kw: 88, speed_rpm: 3.71, thrust_kn: 57}
    - {wind_m_s: 4, power_kw: 209, speed_rpm: 4.95, thrust_kn: 102}
    - {wind_m_s: 5, power_kw: 408, speed_rpm: 6.18, thrust_kn: 159}
    - {wind_m_s: 6, power_kw: 705, speed_rpm: 7.42, thrust_kn: 229}
    - {wind_m_s: 7, power_kw: 1120, speed_rpm: 8.66, thrust_kn: 312}
    - {wind_m_s: 8, power_kw: 1671, speed_rpm: 9.89, thrust_kn: 408}
    - {wind_m_s: 8.5, power_kw: 2005, speed_rpm: 10.51, thrust_kn: 460}
    - {wind_m_s: 9, power_kw: 2379, speed_rpm: 11.13, thrust_kn: 516}
    - {wind_m_s: 9.5, power_kw: 2800, speed_rpm: 11.75, thrust_kn: 504}
    - {wind_m_s: 10, power_kw: 2800, speed_rpm: 12.10, thrust_kn: 428}
    - {wind_m_s: 10.5, power_kw: 2800, speed_rpm: 12.10, thrust_kn: 389}
    - {wind_m_s: 11, power_kw: 2800, speed_rpm: 12.10, thrust_kn: 361}
    - {wind_m_s: 12, power_kw: 2800, speed_rpm: 12.10, thrust_kn: 321}
    - {wind_m_s: 13, power_kw: 2800, speed_rpm: 12.10, thrust_kn: 293}
    - {wind_m_s: 14, power_kw: 2800, speed_rpm: 12.10, thrust_kn: 271}
    - {wind_m_s: 16, power_kw: 2800, speed_rpm: 12.10, thrust_kn: 238}
    - {wind_m_s: 18, power_kw: 2800, speed_rpm: 12.10, thrust_kn: 216}
    - {wind_m_s: 20, power_kw: 2800, speed_rpm: 12.10, thrust_kn: 199}
    - {wind_m_s: 22, power_kw: 2800, speed_rpm: 12.10, thrust_kn: 187}
    - {wind_m_s: 25, power_kw: 2800, speed_rpm: 12.10, thrust_kn: 173}
top:
  mass_kg: 163134
  centre_above_top_m: 1.0
  fore_aft_inertia_kg_m2: 1.19e+07
  side_side_inertia_kg_m2: 5.0e+5
tower:
  - {elevation_m: 0.00, diameter_m: 4.061, wall_mm: 28.63}
  - {elevation_m: 10.81, diameter_m: 4.061, wall_mm: 25.69}
  - {elevation_m: 21.62, diameter_m: 4.038, wall_mm: 22.85}
  - {elevation_m: 32.44, diameter_m: 3.891, wall_mm: 20.81}
  - {elevation_m: 43.25, diameter_m: 3.627, wall_mm: 20.59}
  - {elevation_m: 54.06, diameter_m: 3.332, wall_mm: 20.54}
  - {elevation_m: 64.88, diameter_m: 3.009, wall_mm: 20.47}
  - {elevation_m: 75.69, diameter_m: 2.629, wall_mm: 20.61}
  - {elevation_m: 86.50, diameter_m: 2.390, wall_mm: 18.69}
foundation: {lateral_n_m: 1.0e+13, rocking_nm_rad: 1.0e+16}
youngs_modulus_gpa: 200
density_kg_m3: 8346
damping_ratio: 0.0045
