package traces

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
)

func rowsAt(times ...string) string {
	var text strings.Builder
	for i, time := range times {
		fmt.Fprintf(&text, "%s,k%d,0,5,1,set,0\n", time, i)
	}
	return text.String()
}

func TestTimes(t *testing.T) {
	seconds := rowsAt("10", "10", "11", "11", "12", "12")
	for name, c := range map[string]struct {
		files      []string
		options    Options
		wantMillis []float64
		warnings   []string
	}{
		"a second's rows spread over it": {[]string{rowsAt("7", "7", "7", "7", "9", "9")}, Options{}, []float64{0, 250, 500, 750, 2000, 2500}, nil},
		"but not past the next row":      {[]string{rowsAt("7.0", "7.0", "7.1", "7.1", "7.2")}, Options{}, []float64{0, 50, 100, 100.5, 200}, nil},
		"epoch start and a gap of days":  {[]string{rowsAt("1600000000", "1600259200")}, Options{}, []float64{0, 259_200_000}, nil},
		"a small step back":              {[]string{rowsAt("5", "6", "5", "7")}, Options{}, []float64{0, 1000, 1500, 2000}, []string{"the one before: 1"}},
		"a large one, skipped":           {[]string{rowsAt("500", "5", "500")}, Options{SkipBadRows: true}, []float64{0, 500}, []string{"line 2: the time steps back"}},
		"files on one clock":             {[]string{rowsAt("5", "6"), rowsAt("6", "9")}, Options{}, []float64{0, 1000, 1500, 4000}, nil},
		"files that each start again":    {[]string{rowsAt("0", "1"), rowsAt("0", "1")}, Options{}, []float64{0, 1000, 2000, 3000}, []string{"follow it: 1"}},
		"rate":                           {[]string{rowsAt("9", "900", "0")}, Options{Rate: 4}, []float64{0, 250, 500}, nil},
		"limit":                          {[]string{seconds + "bad\n"}, Options{Limit: 3}, []float64{0, 500, 1000}, nil},
		"from and to":                    {[]string{seconds}, Options{From: 500 * time.Millisecond, To: 2 * time.Second}, []float64{0, 500, 1000}, nil},
		"from and limit":                 {[]string{seconds}, Options{From: 2 * time.Second, Limit: 5}, []float64{0, 500}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			var paths []string
			for _, content := range c.files {
				paths = append(paths, writeTemp(t, "part.csv", content))
			}
			requests, info, err := readPaths(t, c.options, paths...)
			must(t, err)
			if got := timesMillis(requests); !slices.Equal(got, c.wantMillis) {
				t.Errorf("got %v ms, want %v", got, c.wantMillis)
			}
			wantWarnings(t, info, c.warnings...)
		})
	}
}

func TestThousandsOfRowsInASecondSpreadInOrder(t *testing.T) {
	requests, _ := read(t, rowsAt(slices.Repeat([]string{"3"}, 10_000)...), Options{})
	for i, r := range requests {
		if r.TimeNanos != int64(i)*100_000 || string(r.Key) != fmt.Sprint("k", i) {
			t.Fatalf("request %d is %s at %d ns", i, r.Key, r.TimeNanos)
		}
	}
}

func TestReadAheadIsBounded(t *testing.T) {
	const line = "0,a,1,5,1,get,0\n"
	source := &endless{text: bytes.Repeat([]byte(line), 4096)}
	requests, info, err := readPaths(t, Options{Stdin: source, Limit: 10}, "-")
	must(t, err)
	if rows := source.taken / len(line); len(requests) != 10 || rows > 1_100_000 {
		t.Errorf("read %d rows ahead for %d requests", rows, len(requests))
	}
	wantWarnings(t, info, "--rate")
}

func TestFaultsNameTheirFile(t *testing.T) {
	good, bad := writeTemp(t, "good.csv", twitterRows), writeTemp(t, "bad.csv", "9,a,1,5,1,get,0\n9,a,1,x,1,get,0\n")
	requests, _, err := readPaths(t, Options{}, good, bad)
	if wantError(t, err, bad+": line 2:"); len(requests) != 5 {
		t.Errorf("got %d requests before the fault, want 5", len(requests))
	}
	_, err = Open([]string{good, good + ".missing"}, Options{})
	wantError(t, err, good+".missing", "does not exist")
	_, err = Open([]string{t.TempDir()}, Options{})
	wantError(t, err, "is a folder")
}

func sbinRecord(seconds uint32, id uint64, keyBytes, valueBytes, op, ttl uint32) string {
	le := binary.LittleEndian
	return string(le.AppendUint32(le.AppendUint32(le.AppendUint64(le.AppendUint32(nil, seconds), id), keyBytes<<22|valueBytes), op<<24|ttl))
}

func TestSbin(t *testing.T) {
	var content string
	for op := range uint32(11) {
		content += sbinRecord(op, 12, 4, 300, op+1, 3600)
	}
	content += sbinRecord(11, 120, 4, 1<<22-1, 1, 0)
	requests, info := read(t, content, Options{})
	var want []string
	for op := range strings.FieldsSeq("get gets set add cas replace append prepend delete incr decr") {
		want = append(want, op+" 12~~ 300 ttl=3600")
	}
	if wantRequests(t, requests, append(want, "get 120~ 4194303")...); info.Format != "sbin" {
		t.Errorf("format is %s", info.Format)
	}
	_, _, err := tryRead(t, content+sbinRecord(11, 1, 4, 1, 12, 0), Options{})
	wantError(t, err, "record 13:", "operation 12")
	_, _, err = tryRead(t, cutTail(content, 3), Options{})
	wantError(t, err, "record 12:", "cut short")
}

func TestSamples(t *testing.T) {
	multiGet := map[Op]int{Set: 3, Get: 5}
	for name, want := range map[string]struct {
		format string
		keys   int
		ops    map[Op]int
	}{
		"twitter-head.csv":                              {"twitter", 85, map[Op]int{Get: 91, Gets: 2, Add: 5, Cas: 2}},
		"meta-kvcache.csv":                              {"meta", 52, map[Op]int{Get: 678, Set: 10, Delete: 3}},
		"cloudPhysicsIO.oracleGeneral.bin":              {"oracleGeneral", 48_974, map[Op]int{Get: 113_872}},
		"pcap/memcache_text_tcp_multi_store_load.pcap":  {"pcap", 5, multiGet},
		"pcap/memcache_bin_tcp_multi_store_load.pcap":   {"pcap", 5, multiGet},
		"pcap/memcache_bin_tcp_delete.pcap":             {"pcap", 1, map[Op]int{Set: 1, Delete: 1, Get: 1}},
		"pcap/memcache_text_tcp_counter_ops.pcap":       {"pcap", 1, map[Op]int{Set: 1, Incr: 1, Decr: 1, Get: 1}},
		"pcap/memcache_text_tcp_single_load_store.pcap": {"pcap", 1, map[Op]int{Set: 1, Get: 1}},
		"pcap/memcache_text_udp_multi_store.pcap":       {"pcap", 3, map[Op]int{Set: 3}},
	} {
		t.Run(name, func(t *testing.T) {
			requests, info, err := readPaths(t, Options{}, samplePath(t, name))
			must(t, err)
			ops := map[Op]int{}
			for _, r := range requests {
				ops[r.Op]++
			}
			if info.Format != want.format || info.Synthetic || distinctKeys(requests) != want.keys || !maps.Equal(ops, want.ops) {
				t.Errorf("got %v over %d keys, %+v", ops, distinctKeys(requests), info)
			}
			wantWarnings(t, info)
			if _, converted := read(t, encode(t, requests, WriteOptions{}), Options{}); converted.Hash != info.Hash {
				t.Error("the native copy has other requests")
			}
		})
	}
}

var writableFormats = []string{"native", "twitter", "oracleGeneral"}

func drain(t failer, content []byte) {
	file, err := Open([]string{"-"}, Options{Stdin: bytes.NewReader(content)})
	must(t, err)
	for batch := make([]Request, 1024); err == nil; {
		_, err = file.Read(batch)
	}
	if err != io.EOF { //nolint:errorlint // callers compare with ==, so it must not be wrapped
		t.Fatalf("%v", err)
	}
}

func TestReadingAllocatesNothingPerRequest(t *testing.T) {
	requests := generate(t, "lognormal", func(w *Workload) { w.Requests = 200_000 })
	for _, format := range writableFormats {
		content := encode(t, requests, WriteOptions{Format: format})
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		drain(t, content)
		runtime.ReadMemStats(&after)
		if count := after.Mallocs - before.Mallocs; count > uint64(len(requests))/50 {
			t.Errorf("%s: %d allocations for %d requests", format, count, len(requests))
		}
	}
}

func BenchmarkRead(b *testing.B) {
	requests := generate(b, "lognormal", func(w *Workload) { w.Requests = 2_000_000 })
	for _, format := range writableFormats {
		content := encode(b, requests, WriteOptions{Format: format})
		b.Run(format, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				drain(b, content)
			}
			b.ReportMetric(float64(b.N*len(requests))/1e6/b.Elapsed().Seconds(), "Mrequests/s")
		})
	}
}
