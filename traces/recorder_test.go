package traces

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/slablab/slablab/traces/internal/native"
	"github.com/slablab/slablab/traces/internal/record"
)

// smallDisk writes part of what does not fit, as a real one does.
type smallDisk struct {
	record.File
	roomBytes *int64
}

func (d smallDisk) WriteAt(data []byte, offset int64) (int, error) {
	fits := max(min(int64(len(data)), *d.roomBytes-offset), 0)
	n, err := d.File.WriteAt(data[:fits], offset)
	if err == nil && n < len(data) {
		err = syscall.ENOSPC
	}
	return n, err
}

// manualRecorder has no goroutine: the test says when it drains and flushes.
type manualRecorder struct {
	*Recorder
	roomBytes int64
	warnings  []string
	sent      int64
}

func newManualRecorder(t testing.TB, options RecorderOptions) *manualRecorder {
	m := &manualRecorder{roomBytes: 1 << 40}
	options.Warn = func(message string) { m.warnings = append(m.warnings, message) }
	var err error
	m.Recorder, err = newRecorder(filepath.Join(t.TempDir(), "live.trace"), options, func(path string) (record.File, error) {
		file, err := record.CreateFile(path)
		return smallDisk{file, &m.roomBytes}, err
	})
	must(t, err)
	return m
}

func (m *manualRecorder) send(n int) {
	for range n {
		m.sent++
		m.Record(0, &Request{TimeNanos: m.sent, Key: fmt.Append(nil, "key:", m.sent)})
	}
}

func (m *manualRecorder) sendAndFlush(n int) {
	m.send(n)
	m.drain(true)
	m.flush()
}

func readRecording(t failer, path string) ([]Request, Info) {
	paths, err := filepath.Glob(path + "*")
	must(t, err)
	requests, info, err := readPaths(t, Options{}, paths...)
	must(t, err)
	return requests, info
}

func TestRecorderKeepsEveryLanesRequestsInOrder(t *testing.T) {
	const lanes, each = 3, 30_000 // fewer than a lane holds
	path := filepath.Join(t.TempDir(), "live.trace")
	recorder, err := NewRecorder(path, RecorderOptions{Lanes: lanes})
	must(t, err)
	var workers sync.WaitGroup
	for lane := range lanes {
		workers.Go(func() {
			for i := range each {
				recorder.Record(lane, &Request{TimeNanos: int64(i), Key: fmt.Append(nil, "a key ", lane), Client: uint32(lane), ValueBytes: uint32(i)})
			}
		})
	}
	workers.Wait()
	must(t, recorder.Close())
	requests, info := readRecording(t, path)
	var next [lanes]uint32
	for _, r := range requests {
		if r.ValueBytes != next[r.Client] {
			t.Fatalf("lane %d: got request %d, want %d", r.Client, r.ValueBytes, next[r.Client])
		}
		next[r.Client]++
	}
	if written, dropped := recorder.Counts(); written != lanes*each || info.Requests != written || dropped != 0 || distinctKeys(requests) != lanes {
		t.Errorf("wrote %d, dropped %d, read %+v", written, dropped, info)
	}
}

func TestRecorderWaitsADrainForASlowLane(t *testing.T) {
	m := newManualRecorder(t, RecorderOptions{Lanes: 2})
	m.Record(0, &Request{TimeNanos: 20, Key: []byte("b")})
	m.Record(0, &Request{TimeNanos: 20, Key: []byte("c"), Continues: true})
	m.drain(false)
	m.Record(1, &Request{TimeNanos: 10, Key: []byte("a"), Op: Set, Client: 1})
	m.Record(1, &Request{TimeNanos: 20, Key: []byte("d"), Client: 1})
	m.drain(false)
	must(t, m.finish())
	requests, _ := readRecording(t, m.path)
	wantRequests(t, requests, "set a 0", "get b 0", "+get c 0", "get d 0")
}

func TestRecorderDropsAndMarksWhatALaneCannotHold(t *testing.T) {
	m := newManualRecorder(t, RecorderOptions{Lanes: 1})
	m.sendAndFlush(150_000)
	m.sendAndFlush(50_000) // past the end of the ring
	must(t, m.finish())
	requests, info := readRecording(t, m.path)
	written, dropped := m.Counts()
	if dropped == 0 || written+dropped != m.sent || info.Lost != dropped || int64(distinctKeys(requests)) != written {
		t.Errorf("sent %d, wrote %d, dropped %d, read %+v", m.sent, written, dropped, info)
	}
}

func TestRecorderOutlivesAFullDisk(t *testing.T) {
	m := newManualRecorder(t, RecorderOptions{Lanes: 1})
	m.sendAndFlush(1000)
	stat, err := os.Stat(m.path)
	must(t, err)
	m.roomBytes = stat.Size() + 100
	m.sendAndFlush(2000)
	m.sendAndFlush(3000)
	requests, info := readRecording(t, m.path)
	if wantWarnings(t, info, "cut short"); len(requests) != 1000 || len(m.warnings) != 1 {
		t.Fatalf("on the full disk: %d requests, warnings %q", len(requests), m.warnings)
	}

	m.roomBytes = 1 << 40
	m.sendAndFlush(10)
	if requests, info = readRecording(t, m.path); len(requests) != 1010 || info.Lost != 5000 || len(m.warnings) != 2 {
		t.Fatalf("with room again: %+v, warnings %q", info, m.warnings)
	}

	// Room for the end mark alone must not make the recording look whole.
	stat, err = os.Stat(m.path)
	must(t, err)
	m.roomBytes = stat.Size() + int64(len(native.EndOfStream))
	m.send(1)
	wantError(t, m.finish(), "incomplete", "no space")
	_, info = readRecording(t, m.path)
	wantWarnings(t, info, "recorded: 5,000", "cut short")
}

func TestRecorderCompressesUnlessBusy(t *testing.T) {
	for gapNanos, wantCompressed := range map[int64]bool{20_000: true, 5_000: false} {
		m := newManualRecorder(t, RecorderOptions{Lanes: 1})
		for i := range int64(native.BatchRows) {
			m.Record(0, &Request{TimeNanos: i * gapNanos, Key: []byte("the same key")})
		}
		must(t, m.finish())
		stat, err := os.Stat(m.path)
		must(t, err)
		if requests, _ := readRecording(t, m.path); len(requests) != native.BatchRows || (stat.Size() < 20*native.BatchRows) != wantCompressed {
			t.Errorf("%d ns apart: %d requests in %d bytes", gapNanos, len(requests), stat.Size())
		}
	}
}

func TestRecorderRotates(t *testing.T) {
	const rotateBytes = 20_000
	m := newManualRecorder(t, RecorderOptions{Lanes: 1, RotateBytes: rotateBytes})
	for range 30 {
		m.sendAndFlush(500)
	}
	must(t, m.finish())
	paths, _ := filepath.Glob(m.path + "*")
	for _, path := range paths {
		if stat, _ := os.Stat(path); stat.Size() > rotateBytes {
			t.Errorf("%s has %d bytes", path, stat.Size())
		}
	}
	requests, info := readRecording(t, m.path)
	if wantWarnings(t, info); len(paths) < 10 || len(requests) != 15_000 || requests[14_999].TimeNanos != 14_999 {
		t.Errorf("%d files hold %d requests", len(paths), len(requests))
	}

	must(t, os.Remove(m.path))
	_, err := NewRecorder(m.path, RecorderOptions{Lanes: 1})
	wantError(t, err, ".000001", "--force")
	again, err := NewRecorder(m.path, RecorderOptions{Lanes: 1, Force: true})
	must(t, err)
	must(t, again.Close())
	if paths, _ = filepath.Glob(m.path + "*"); !slices.Equal(paths, []string{m.path}) {
		t.Errorf("after --force: %v", paths)
	}
}

func BenchmarkRecord(b *testing.B) {
	requests := generate(b, "lognormal", func(w *Workload) { w.Requests, w.Poisson = 1<<16, true })
	m := newManualRecorder(b, RecorderOptions{Lanes: 1})
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		if m.Record(0, &requests[i%len(requests)]); i%8000 == 0 {
			m.drain(false)
		}
	}
	must(b, m.finish())
}
