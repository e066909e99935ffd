package flash

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/slablab/slablab/server/internal/settings"
)

// instant is a device that keeps nothing and takes no time.
type instant struct{}

func (instant) Submit(transfers []*Transfer) {
	for _, t := range transfers {
		t.Done(t.Bytes, nil)
	}
}

const testPageBytes = 2 << 20

func newElidingStore(t *testing.T, scaled bool, flags ...string) *Store {
	cfg, err := settings.Parse(append(flags, "-o", "ext_page_size=2,ext_wbuf_size=2"))
	if err != nil {
		t.Fatal(err)
	}
	return New(Config{Flash: cfg.Flash, Device: instant{}, Release1645: cfg.Release == settings.Release1645, Elide: true, Scaled: scaled})
}

func add(t *testing.T, s *Store, bucket, bytes int) Record {
	t.Helper()
	r := Record{Bytes: bytes}
	for range 5 {
		if s.Append(bucket, &r, nil) {
			return r
		}
	}
	t.Fatal("the store takes no more")
	return r
}

func TestDeadRecordsCostNoMemory(t *testing.T) {
	s, random := newElidingStore(t, false, "-o", "ext_path=f:1g"), rand.New(rand.NewPCG(1, 1))
	var live []Record
	for range 100_000 {
		r := add(t, s, 0, 100+random.IntN(5000))
		if live = append(live, r); len(live) > 1000 {
			i := random.IntN(len(live))
			s.Delete(live[i])
			live = slices.Delete(live, i, i+1)
		}
	}
	entries := 0
	for i := range s.pages {
		entries += cap(s.pages[i].index.entries)
	}
	if entries > 3*len(live) {
		t.Errorf("%d entries for %d records", entries, len(live))
	}
	for _, r := range live {
		if s.pages[r.Page].index.find(r.Offset) == nil {
			t.Fatalf("%+v is not in the index", r)
		}
	}
}

func TestScaledRecordsLeaveNoPadding(t *testing.T) {
	s := newElidingStore(t, true, "-o", "ext_path=f:1g")
	for range 100 {
		add(t, s, 0, testPageBytes*6/10)
	}
	if pages := s.Stats().PageAllocs; pages != 60 {
		t.Errorf("60 pages' worth took %d", pages)
	}
}

func TestFilesTakeTurnsFromTheLast(t *testing.T) {
	s := newElidingStore(t, false, "-o", "ext_path=a:6m,ext_path=b:2m,ext_path=c:2m:lowttl", "--emulate", "1.6.45")
	var files []int
	for _, bucket := range []int{settings.BucketDefault, settings.BucketLowTTL, settings.BucketDefault, settings.BucketLowTTL} {
		files = append(files, s.pages[add(t, s, bucket, testPageBytes).Page].file)
	}
	if want := []int{1, 2, 0, 0}; !slices.Equal(files, want) {
		t.Errorf("the records went to files %v, want %v", files, want)
	}
}

func TestEachReleaseChoosesItsPage(t *testing.T) {
	const none = 0
	for _, test := range []struct {
		release string
		rules   Rules
		version uint32
		cold    int
	}{
		{"1.6.18", Rules{CompactUnderPages: 9, MaxLiveShare: 0.9}, 2, settings.BucketCompact},
		{"1.6.45", Rules{CompactUnderPages: 9, MaxLiveShare: 0.9}, 3, settings.BucketCompact},
		{"1.6.18", Rules{CompactUnderPages: 1, MaxLiveShare: 0.9}, 2, settings.BucketCompact},
		{"1.6.45", Rules{CompactUnderPages: 2, MaxLiveShare: 0.9}, none, 0},
		{"1.6.18", Rules{CompactUnderPages: 9, MaxLiveShare: 0.11}, none, 0},
		{"1.6.45", Rules{CompactUnderPages: 9, MaxLiveShare: 0.11}, 3, settings.BucketCompact},
		{"1.6.18", Rules{CompactUnderPages: 9, DropUnderPages: 9, DropUnread: true}, 1, Dropped},
		{"1.6.45", Rules{CompactUnderPages: 9, DropUnderPages: 9, DropUnread: true}, 1, Dropped},
	} {
		s := newElidingStore(t, false, "-o", "ext_path=f:12m", "--emulate", test.release)
		for _, tenths := range []int{9, 5, 1, 9} {
			add(t, s, 0, testPageBytes*tenths/10+1)
			s.Delete(add(t, s, 0, testPageBytes*(10-tenths)/10-1))
		}
		if job, _, ok := s.Choose(test.rules); job.Version != test.version || ok && job.ColdBucket != test.cold {
			t.Errorf("%+v: got %+v", test, job)
		}
	}
}

func TestALastRecordMovesWithoutAnEviction(t *testing.T) {
	s := newElidingStore(t, false, "-o", "ext_path=f:4m", "--emulate", "1.6.45")
	last := add(t, s, 0, 1000)
	add(t, s, 0, testPageBytes)
	if moved := s.Move(settings.BucketCompact, &last, nil); !moved || s.Stats().PageEvictions != 0 || s.Stats().ObjectsUsed != 2 {
		t.Errorf("moved: %v, with %+v", moved, s.Stats())
	}
}
