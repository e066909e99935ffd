package store

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/slablab/slablab/analysis/internal/results"
)

// The files in testdata/results-v1 are never rewritten: every later release must
// open them, and find each field under the same name.
func TestVersion1ResultsOpen(t *testing.T) {
	const dir = "../../testdata/results-v1"
	sweep, err := ReadSweep(dir)
	if err != nil {
		t.Fatal(err)
	}
	tuning, err := ReadTuning(dir)
	if err != nil {
		t.Fatal(err)
	}
	advice, err := ReadAdvice(dir)
	if err != nil {
		t.Fatal(err)
	}
	for name, result := range map[string]any{SweepFile: sweep, TuningFile: tuning, AdviceFile: advice} {
		stored, _ := os.ReadFile(filepath.Join(dir, name))
		again, _ := json.Marshal(result)
		var want, got any
		if json.Unmarshal(stored, &want) != nil || json.Unmarshal(again, &got) != nil || !holds(got, want) {
			t.Errorf("%s lost something in reading", name)
		}
	}
}

func TestLatencyOfVersion1IsLabelledByItsCommand(t *testing.T) {
	stored, err := os.ReadFile("../../testdata/results-v1/" + SweepFile)
	if err != nil {
		t.Fatal(err)
	}
	for word, want := range map[string]results.LatencyModel{"--fill": results.Uncalibrated, "--latency-profile": results.Calibrated} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, SweepFile), bytes.Replace(stored, []byte(`"sweep",`), []byte(`"sweep", "`+word+`", "x",`), 1), 0o666); err != nil {
			t.Fatal(err)
		}
		if sweep, err := ReadSweep(dir); err != nil || sweep.Groups[0].Ranking[0].LatencyModel != want {
			t.Errorf("with %s: got %+v, %v", word, sweep, err)
		}
	}
}

// holds reports whether got has all that want has. It may have more fields.
func holds(got, want any) bool {
	switch want := want.(type) {
	case map[string]any:
		fields, _ := got.(map[string]any)
		for name, value := range want {
			if !holds(fields[name], value) {
				return false
			}
		}
		return true
	case []any:
		list, _ := got.([]any)
		for i, value := range want {
			if len(list) != len(want) || !holds(list[i], value) {
				return false
			}
		}
		return true
	}
	return reflect.DeepEqual(got, want)
}

func TestANewerOrDamagedResultIsRefusedByName(t *testing.T) {
	stored, err := os.ReadFile("../../testdata/results-v1/" + SweepFile)
	if err != nil {
		t.Fatal(err)
	}
	for want, text := range map[string][]byte{
		"has format version 2": bytes.Replace(stored, []byte(`"format_version": 1`), []byte(`"format_version": 2`), 1),
		"is damaged":           stored[:len(stored)/2],
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, SweepFile), text, 0o666); err != nil {
			t.Fatal(err)
		}
		if _, err := ReadSweep(dir); err == nil || !strings.Contains(err.Error(), SweepFile+" "+want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
