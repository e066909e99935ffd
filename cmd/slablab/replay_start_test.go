//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/slablab/slablab/analysis"
	"github.com/slablab/slablab/traces"
	"github.com/slablab/slablab/traces/snapshot"
)

const warmKeys, warmItemBytes = 6000, 1100

func warmKey(i int) []byte { return fmt.Appendf(nil, "key:%06d", i) }

// writeWarmSnapshot describes a full memcached 1.6.45 with -m 4 and classes of its own.
func writeWarmSnapshot(t *testing.T, path string, firstKey int, anonymize *traces.Anonymization) {
	const now, items = 1_700_000_000, 4 * (1 << 20 / 2000)
	w, err := snapshot.Create(path, snapshot.WriteOptions{Force: true, Anonymize: anonymize})
	noError(t, err)
	for i := range items {
		noError(t, w.Write(snapshot.Item{Key: warmKey(firstKey + i), LastAccessUnix: now - int64(i/100), ItemBytes: warmItemBytes, Class: 1, Fetched: i%2 == 0}))
	}
	slabs := map[string]string{"total_malloced": "4194304", "1:chunk_size": "2000", "1:total_pages": "4"}
	noError(t, w.Close(snapshot.Header{
		Version: "1.6.45", TimeUnix: now, Warnings: []string{"the dump was cut short"}, Slabs: slabs,
		Settings: map[string]string{"maxbytes": "4194304", "num_threads": "2"}, Items: map[string]string{"items:1:evicted": "100000"},
	}))
}

// warmServer returns a folder with s.snapshot, and t.trace of what came next.
func warmServer(t *testing.T) string {
	dir, random := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	writeWarmSnapshot(t, filepath.Join(dir, "s.snapshot"), 0, nil)
	w, err := traces.Create(filepath.Join(dir, "t.trace"), traces.WriteOptions{})
	noError(t, err)
	for i := range int64(8000) {
		key := warmKey(random.IntN(1 + random.IntN(warmKeys)))
		noError(t, w.Write([]traces.Request{{TimeNanos: i * 1e6, Op: traces.Get, Key: key, ValueBytes: warmItemBytes - 69}}))
	}
	noError(t, w.Close())
	return dir
}

func resultOf[T any](t *testing.T, dir, words string) (result T) {
	t.Helper()
	noError(t, json.Unmarshal([]byte(mustRun(t, dir, strings.Fields(words+" --json")...)), &result))
	return result
}

func TestASnapshotGivesTheItemsAndTheDefaults(t *testing.T) {
	t.Parallel()
	dir := warmServer(t)
	const replay = "replay t.trace --start-from s.snapshot"
	same := resultOf[analysis.Summary](t, dir, replay)
	flags := strings.Join(same.Flags, " ")
	if same.Release != "1.6.45" || same.LimitMaxbytes != 4<<20 || !strings.Contains(flags, "slab_sizes=2000") || same.MissRatioRange != nil {
		t.Errorf("the server's own settings are %s, with the range %v", flags, same.MissRatioRange)
	}
	if cold := resultOf[analysis.Summary](t, dir, "replay t.trace "+flags); same.MissRatio > cold.MissRatio-0.05 {
		t.Errorf("the warm cache misses %v, and an empty one %v", same.MissRatio, cold.MissRatio)
	}

	other := resultOf[analysis.Summary](t, dir, replay+" -m 8 -f 1.25 -t 4 --out other")
	if r := other.MissRatioRange; r == nil || r[0] > other.MissRatio || r[1] < other.MissRatio || other.Classes[0].ChunkSize != 96 {
		t.Errorf("%v misses %v, within %v", other.Flags, other.MissRatio, r)
	}
	_, command, _ := strings.Cut(mustRun(t, dir, "report", "other", "--out", "-"), "<code>slablab replay ")
	command, _, _ = strings.Cut(command, "<")
	if again := resultOf[analysis.Summary](t, dir, "replay "+command); again.Digest != other.Digest || !slices.Equal(again.Flags, other.Flags) {
		t.Errorf("the report's command, %s, runs %v", command, again.Flags)
	}

	writeWarmSnapshot(t, filepath.Join(dir, "s.snapshot"), 0, &traces.Anonymization{Secret: "s"})
	refused, said := slablabIn(dir, strings.Fields(replay)...)
	if refused.Run() == nil || !strings.Contains(said.String(), "anonymized in only one") || !strings.Contains(said.String(), "the dump was cut short") {
		t.Errorf("keys that cannot match: %s", said)
	}
}

func TestSweepAndTuneCompareWithTheSnapshotsServer(t *testing.T) {
	t.Parallel()
	dir := warmServer(t)
	const from = " t.trace --start-from s.snapshot --direct --seeds 1"
	today := resultOf[analysis.Summary](t, dir, "replay t.trace --start-from s.snapshot --direct")

	sweep := resultOf[analysis.Sweep](t, dir, "sweep"+from+" -f 1.25 --out sweep")
	ranking := sweep.Groups[0].Ranking
	if len(ranking) != 2 || !ranking[1].Current || ranking[1].MissRatio.Mean != today.MissRatio || ranking[0].MissRatioRange == nil {
		t.Errorf("the server misses %v, and the ranking is %+v", today.MissRatio, ranking)
	}
	if flags := strings.Join(sweep.Runs[0].Flags, " "); !strings.Contains(flags, "-t 2") || strings.Contains(flags, "slab_sizes") {
		t.Errorf("the run has the flags %s", flags)
	}
	tuning := resultOf[analysis.Tuning](t, dir, "tune"+from+" --out tune")
	if !tuning.BeatsDefaults || tuning.BaselineMissRatio != today.MissRatio || tuning.MissRatioRange == nil || !slices.Contains(tuning.Command, "s.snapshot") {
		t.Errorf("%s The server misses %v, the range is %v and the command %v", tuning.Sentence, today.MissRatio, tuning.MissRatioRange, tuning.Command)
	}

	// Another snapshot under the same name is another sweep.
	writeWarmSnapshot(t, filepath.Join(dir, "s.snapshot"), warmKeys, nil)
	for _, words := range []string{"sweep" + from + " -f 1.25 --out sweep", "tune" + from + " --out tune"} {
		if command, said := slablabIn(dir, strings.Fields(words)...); command.Run() == nil || !strings.Contains(said.String(), "already holds other results") {
			t.Errorf("%s: %s", words, said)
		}
	}
}
