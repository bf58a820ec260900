# beatstack's settings, each at its default. As it stands, this file runs the demo.
# Relative paths count from this file's folder. `auto` takes the value that suits `waveform`
# and `species`.
format_version: 1

# Files, folders (searched to any depth) or physionet:DB/VERSION[/RECORD]. [] runs the demo.
inputs: []
sample_sheet: null # a CSV or TSV with a row for each record
path_column: null # where the sheet is a database's own table: the column that names the recordings
output: results # counts from the current folder
waveform: ecg # ecg, evoked or respiration
species: human # or dog, rabbit, rat, mouse: scales the windows, bands and limits of an ECG
analysis_signal: filtered # or denoised: the signal that detection and the later stages read
detail: full # lean runs only align.primary, and keeps only what the tables and waveforms.nc need
keep_signals: true # false deletes signals/, filtered/ and denoised/ once they have been read
batches: null # the number of jobs for each stage; null gives each up to about 1,000 records

download:
  base_url: https://physionet.org/files
  cache: null # shared between runs; null is ~/.cache/beatstack
  retries: 3

# How recordings are read. `beatstack inspect FILE` shows the effect.
input:
  sampling_rate: null # Hz, for files that state none
  channels: [] # the leads, by name; [] recognises them
  reference: [] # noise references, by name; [] recognises EMG, and `none` uses none
  companions: [] # averaged on the ECG's beats: names, or `CH3 as pulse`; [] recognises them; `none`
  units: null # V, mV or uV, for files that state none
  time_range_s: null # read only [start, stop)
  variable: null # the MATLAB variable or the worksheet that holds the signals
  annotations: atr # extension of the WFDB annotation file, or `none`
  marker: null # the column or channel that holds event codes, or `none`
  marker_mask: null # the bits of it to read, such as 255
  marker_rest: null # its level between events; null finds it
  bad_labels: [] # events that mark bad stretches; [] recognises them, and `none` takes none
  bad_stretches_s: [] # further stretches to leave out, such as [[10, 12.5], [60, 75]]
  # For text files, if an error message asks for them:
  time_column: null # its name, or `none` to take rows as evenly spaced
  time_unit: null # h, min, s, ms, us or ns
  delimiter: null # tab, comma, semicolon, space or "|"
  decimal: null # point or comma
  encoding: null # such as cp1251
  missing: [] # values that stand for a lost sample, such as -9999; `blank` for blank lines

filter:
  highpass_hz: auto # ECG: 0.5; or off
  lowpass_hz: auto # ECG: 250, or the whole band where the rate is too low for that; or off
  notch_hz: null # 50 or 60

denoise:
  # nlms skips a record that has no reference channel. ensemble, which is for muscle noise and
  # electrode motion, and projection need none.
  method: nlms # or ensemble, nlms_then_ensemble, projection, nlms_or_projection
  taps: 5 # the length of the NLMS filter
  mu: 0.0049 # the NLMS step
  eps: null # keeps the step finite; null is taps times the reference's variance

beats:
  detector: auto # qrs (ECG), sleepecg, breaths, or events: the record's annotations or markers
  labels: [] # for `events`: the labels or conditions to take
  conditions: {} # for `events`: labels that count as one, such as {target: [2, 3], standard: [1]}
  window_ms: auto # one whole repetition about its fiducial point; ECG: [-300, 450]
  shape_window_ms: auto # the part that tells shapes apart; ECG: [-100, 100]
  by_shape: auto # keep only one shape; ECG: true
  shape_class: 0 # the shape to keep: 0 is the commonest, 1 the next
  min_correlation: 0.9 # the correlation with that shape that a beat needs

align:
  # There are also woody_improved, and for tiny ensembles eigen_brute and eigen_simplex.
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
  primary: auto # the method that later stages use; ECG: weighted_ml, if it is among the methods
  window_ms: auto # the part to align on; ECG: [-75, 75]
  max_shift_ms: auto # the largest delay; ECG: 20
  woody_subsample: true # false keeps Woody's method to whole samples

average:
  kind: weighted # by inverse noise variance; or mean, or median
  baseline: true # zero is the PR segment, or the time before the stimulus; false leaves the level
  baseline_ms: null # another stretch to take as zero, such as [-100, 0]
  by: [phase, label] # further averages; also class, and a length of time such as 60s; or none

measures:
  series: true # also measure the intervals of each beat, or the latency of each trial
  series_method: null # the method that times them; null is align.primary, or woody for fiducial
  # For an evoked response, where {} is align.window_ms, or for a companion such as an EEG.
  windows_ms: {} # such as {P300: [250, 500], N1: [80, 160]}
  difference: null # evoked: [A, B] measures label A minus label B; null does so for two labels
  breath_signal: null # flow or volume; null goes by the channel's name and units

# The LMS estimate, which follows a waveform that changes.
adaptive:
  bases: [impulse, fourier, hermite]
  mu: 0.01 # the LMS step: the estimate remembers about 1 / (2 mu) beats
  fourier_size: 91 # number of functions
  hermite_size: 80

late_potentials:
  leads: null # [X, Y, Z] by name; null recognises them

# The S index, which says how like a clean template each beat is.
scores:
  lead: null # the lead to score; null is the first that is nearly free of gaps
  window_ms: auto # ECG: [-300, 300]
  template_range_s: null # take the template from [start, stop); null takes quiet beats
  phases: {} # time ranges to average and score apart, such as {rest: [0, 60], rowing: [60, 180]}

report:
  max_pages: 50 # records that get a page of their own, the failed and flagged first
  records: [] # others to give a page, by name

# For `beatstack reproduce`.
studies:
  names: [laguna, garde, jane, celka]
  seed: 1
  size: 1.0 # scales each study's number of Monte Carlo runs
  waveform: null # a recording, or one waveform, of your own
  noise: null # a noise record, such as physionet:nstdb/1.0.0/ma
