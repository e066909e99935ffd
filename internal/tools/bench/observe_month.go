//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"time"

	"github.com/slablab/slablab/analysis"
	core "github.com/slablab/slablab/server"
	"github.com/slablab/slablab/traces"
)

// observeMonth drives an observer in this process from a virtual clock. Each hour brings new keys, which miss,
// are stored and are hit. They are smaller than the observer plans for, and fill all its shadows within two weeks.
func (b *bench) observeMonth(ctx context.Context, t *table) error {
	const days, keysEachHour, valueBytes = 32, 75_000, 300
	dir := filepath.Join(b.work, "observe-month")
	defer func() { _ = os.RemoveAll(dir) }()
	config, err := core.ParseConfig("-m", "1024")
	if err != nil {
		return err
	}
	resident := func() float64 {
		debug.FreeOSMemory()
		bytes, _ := residentBytes(os.Getpid()) // a process can read its own
		return bytes
	}
	baseBytes := resident()
	observer, err := analysis.OpenObserver(analysis.ObserverOptions{Dir: dir, Server: "simulated:11211", Via: "packets"})
	if err != nil {
		return err
	}
	var memoryBytes, diskBytes series
	requests, keys := make([]traces.Request, 3), int64(0)
	for hour := int64(0); hour <= days*24 && err == nil; hour++ {
		now, count := time.Duration(hour)*time.Hour, strconv.FormatInt(keys, 10)
		reading := analysis.ObserverReading{At: now, Wall: time.Unix(1_800_000_000, 0).Add(now), Config: config}
		reading.General = map[string]string{
			"time": strconv.FormatInt(reading.Wall.Unix(), 10), "uptime": strconv.FormatInt(hour*3600, 10), "get_hits": count, "get_misses": count, "evictions": count,
		}
		if err = errors.Join(observer.Read(reading), observer.Sync(), ctx.Err()); hour%24 == 0 {
			memoryBytes, diskBytes = append(memoryBytes, resident()-baseBytes), append(diskBytes, folderBytes(dir))
			fmt.Fprint(b.progress, ".")
		}
		for range b.sized(keysEachHour) {
			keys++
			key := fmt.Appendf(requests[0].Key[:0], "%c%[1]c%[1]c:%d", 'g'+keys%20, keys)
			requests[0] = traces.Request{TimeNanos: int64(now), Key: key, Outcome: traces.Miss}
			requests[1] = traces.Request{TimeNanos: int64(now), Key: key, Op: traces.Set, ValueBytes: valueBytes, Outcome: traces.Hit}
			requests[2] = traces.Request{TimeNanos: int64(now), Key: key, ValueBytes: valueBytes, Outcome: traces.Hit}
			observer.Play(requests)
		}
	}
	if err := errors.Join(err, observer.Close()); err != nil {
		return err
	}
	t.single("Most memory, without the kernel's 32 MiB of packets", mebibytes, series{slices.Max(memoryBytes)}, atMost(224<<20))
	t.versus("Memory at its end", mebibytes, memoryBytes[days:], "day 21", memoryBytes[21:22], atMost(1.05))
	t.single("Most disk", mebibytes, series{slices.Max(diskBytes)}, atMost(1<<30))
	t.versus("Disk at its end", mebibytes, diskBytes[days:], "day 28", diskBytes[28:29], atMost(1.05))
	return nil
}

func folderBytes(dir string) (bytes float64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error { // what cannot be read has no size to add
		if err == nil {
			if info, err := entry.Info(); err == nil {
				bytes += float64(info.Size())
			}
		}
		return nil
	})
	return bytes
}
