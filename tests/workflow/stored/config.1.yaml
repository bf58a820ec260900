format_version: 1
inputs: []
sample_sheet: null
waveform: ecg
analysis_signal: filtered
keep_signals: true
download:
  base_url: https://physionet.org/files
  cache: null
  retries: 3
input:
  sampling_rate: null
  channels: []
  reference: []
  units: null
  time_range_s: null
  variable: null
  annotations: atr
  marker: null
  time_column: null
  time_unit: null
  delimiter: null
  decimal: null
  encoding: null
  missing: []
filter:
  highpass_hz: 0.5
  lowpass_hz: 250.0
  notch_hz: null
denoise:
  method: nlms
  taps: 5
  mu: 0.0049
  eps: null
beats:
  detector: qrs
  labels: []
  window_ms:
  - -300.0
  - 450.0
  shape_window_ms:
  - -100.0
  - 100.0
  by_shape: true
  shape_class: 0
  min_correlation: 0.9
align:
  methods:
  - fiducial
  - double_level
  - matched_filter
  - integral
  - integral_squared
  - integral_corrected
  - woody
  - eigen
  - weighted_ml
  primary: weighted_ml
  window_ms:
  - -75.0
  - 75.0
  max_shift_ms: 20.0
  woody_subsample: true
average:
  kind: weighted
adaptive:
  bases:
  - impulse
  - fourier
  - hermite
  mu: 0.01
  fourier_size: 91
  hermite_size: 80
late_potentials:
  leads: null
scores:
  lead: null
  window_ms:
  - -300.0
  - 300.0
  template_range_s: null
  phases: {}
report:
  max_pages: 50
  records: []
studies:
  names:
  - laguna
  - garde
  - jane
  - celka
  seed: 1
  size: 1.0
  waveform: null
  noise: null
