// Package observe keeps shadow caches beside a server for weeks. It checks them against the server's
// counters, keeps their history in a folder, and says what that history shows.
//
// An Observer reads no clock and opens no connection. Its caller hands it requests and readings of the
// server's statistics, each with its time, so that tests can drive it through a month.
package observe

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/analysis/internal/store"
	"github.com/slablab/slablab/internal/base/phrase"
	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim/shadow"
	"github.com/slablab/slablab/traces"
	"github.com/slablab/slablab/traces/snapshot"
)

const (
	// The host's clock has been stepped if it moves this much more or less than the time that has passed.
	leastClockStep = 5 * time.Second
	// A period that lost this share of its requests is a gap.
	leastLostShare = 0.01
	day            = 24 * time.Hour
	viaWatch       = "watch"
	// lostWithPages is absent from releases whose page moves evict in the usual way, which their log shows.
	lostWithPages = "slab_reassign_evictions_nomem"
)

// Options describe an observer. Dir, Server and Via are required.
type Options struct {
	Dir string
	// Server is the server's address. HostName and HostIP are how its clients may know its machine.
	Server, HostName, HostIP string
	// Via is "packets", or "watch" if the requests are the lines of the server's log, as in shadow.Options.
	Via string
	// Notify, if not nil, is told of events in a sentence each.
	Notify func(string)
}

// Reading is the server's statistics at one moment.
type Reading struct {
	// At is on the caller's own clock, which never jumps. Wall is the host's.
	At   time.Duration
	Wall time.Time
	snapshot.Header
	// Config is the settings that the statistics show.
	Config server.Config
	// LostRequests counts those that the caller knows to have missed since the last reading.
	LostRequests int64
}

func (r *Reading) number(name string) int64 { return number(&r.Header, name) }

func number(h *snapshot.Header, name string) int64 {
	n, _ := strconv.ParseInt(h.General[name], 10, 64) // 0 if it is absent
	return n
}

// Observer is for one goroutine at a time, apart from Status. It must be closed.
type Observer struct {
	options Options
	History
	disk disk
	// shadows is nil until the first reading. Its clock is the caller's plus offset.
	shadows *shadow.Set
	offset  time.Duration
	last    Reading
	// missed is why some requests since the last reading were not seen, or is empty.
	missed   string
	requests int64
	checker  checker
	// proposedAt is when other slab classes were last looked for.
	proposedAt time.Duration
	proposal   *proposal
	totals     totals
	status     atomic.Pointer[Status]
}

// Open starts an observer, which goes on from what its folder holds.
func Open(options Options) (_ *Observer, err error) {
	o := &Observer{options: options}
	if o.disk.unlock, err = store.LockHistory(options.Dir); err != nil {
		return nil, err
	}
	o.disk.dir = options.Dir
	history, err := ReadHistory(options.Dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = checkUnused(options.Dir)
	case err == nil && history.Server != options.Server:
		err = fmt.Errorf("%s holds the history of %s; give each server a folder of its own", options.Dir, history.Server)
	case err == nil:
		o.History = *history
	}
	if err != nil {
		o.disk.unlock()
		return nil, err
	}
	o.disk.removePartials()
	o.totals.gaps = map[string]int64{}
	for reason := range gapSentences { // so that a monitor sees the first of each as a rise
		o.totals.gaps[reason] = 0
	}
	o.disk.hasNewStretches, o.disk.hasNewGaps = true, true
	o.FormatVersion, o.Server, o.HostName, o.HostIP = stateVersion, options.Server, options.HostName, options.HostIP
	o.publish()
	return o, nil
}

func (o *Observer) notify(format string, args ...any) {
	if o.options.Notify != nil {
		o.options.Notify(fmt.Sprintf(format, args...))
	}
}

// Play takes the server's next requests, and changes their times, which are on the caller's clock.
func (o *Observer) Play(requests []traces.Request) {
	if o.requests += int64(len(requests)); o.shadows == nil {
		return
	}
	for i := range requests {
		requests[i].TimeNanos += int64(o.offset)
	}
	o.shadows.Play(requests)
}

// Interrupt says that the requests can no longer be seen, and why. The next reading ends the gap.
func (o *Observer) Interrupt(cause error) {
	if o.missed == "" {
		o.notify("Lost sight of the server: %v. Trying again.", cause)
	}
	if o.missed = results.GapConnection; o.Trouble != cause.Error() {
		o.Trouble = cause.Error()
		o.publish()
		o.save(false)
	}
}

// Read ends a period. An error means that the observer cannot go on.
func (o *Observer) Read(r Reading) (err error) {
	if o.shadows == nil {
		err = o.resume(&r)
	} else {
		err = o.endPeriod(&r)
	}
	if err != nil {
		return err
	}
	o.totals.requests, o.totals.lost = o.totals.requests+o.requests, o.totals.lost+r.LostRequests
	o.last, o.missed, o.requests = r, "", 0
	o.End, o.UpdatedUnix, o.ShadowClock, o.Trouble = &r.Header, r.Wall.Unix(), r.At+o.offset, ""
	o.Via, o.Flags, o.Sample = o.options.Via, r.Config.Flags(), o.shadows.Share()
	o.noteShadows(&r)
	o.publish()
	o.save(false)
	return nil
}

// Close saves everything. It fails if that cannot be done.
func (o *Observer) Close() error {
	defer o.disk.unlock()
	if o.shadows == nil { // nothing was read, or it is closed already
		return nil
	}
	o.closeStretch()
	o.save(true)
	o.shadows.Close()
	o.shadows = nil
	return o.Sync()
}

// resume takes the first reading. The shadows of an earlier run go on if the server is still the same.
func (o *Observer) resume(r *Reading) error {
	if o.End == nil {
		return o.begin(r)
	}
	stopped := time.Duration(r.Wall.Unix()-o.UpdatedUnix) * time.Second
	reason := o.changeSince(r)
	if reason != results.GapRestart { // the server's own clock does not jump
		stopped = time.Duration(r.number("uptime")-number(o.End, "uptime")) * time.Second
	}
	o.addGap(o.UpdatedUnix, stopped, results.GapStopped)
	o.SinceSeconds += max(stopped, 0).Seconds()
	if reason != "" {
		o.addGap(r.Wall.Unix(), 0, reason)
	}
	if reason != "" || o.Via != o.options.Via {
		return o.begin(r)
	}
	shadows, err := o.disk.loadShadows(o.ShadowClock + stopped)
	if err != nil {
		if !errors.Is(err, fs.ErrNotExist) {
			o.notify("The saved shadows cannot be used, so they begin again: %v.", err)
		}
		return o.begin(r)
	}
	o.shadows, o.offset = shadows, o.ShadowClock+stopped-r.At
	if r.number("cmd_flush") > number(o.End, "cmd_flush") {
		o.shadows.Flush()
		o.addGap(r.Wall.Unix(), 0, results.GapFlush)
	}
	o.notify("Going on with the history and the shadows, after a gap of %s.", phrase.Roughly(max(stopped, time.Second)))
	return nil
}

// begin replaces the shadows with empty ones.
func (o *Observer) begin(r *Reading) (err error) {
	if o.shadows != nil {
		o.shadows.Close()
	}
	options := shadow.Options{Flags: r.Config.Flags(), FromLog: o.options.Via == viaWatch}
	options.Pages, options.ChunkBytes = pagesOf(r)
	if o.shadows, err = shadow.New(options); err != nil {
		return err
	}
	o.offset, o.ShadowEpoch, o.proposedAt, o.proposal = -r.At, -1, 0, nil
	return nil
}

// pagesOf returns the server's pages by class, and the mean size of its chunks in use.
func pagesOf(r *Reading) (pages []int, chunkBytes int64) {
	var bytes, chunks int64
	for i, size := range r.Config.ChunkSizes() {
		count, _ := strconv.Atoi(r.Slabs[fmt.Sprintf("%d:total_pages", i+1)])
		used, _ := strconv.ParseInt(r.Slabs[fmt.Sprintf("%d:used_chunks", i+1)], 10, 64)
		pages, bytes, chunks = append(pages, count), bytes+used*int64(size), chunks+used
	}
	// The first few items of a new server say little of the rest.
	if bytes < r.Config.MemoryBytes()/100 {
		return pages, 0
	}
	return pages, bytes / chunks
}

// shapingSettings are those whose change makes the shadows stand for another server.
var shapingSettings = []string{"maxbytes", "evictions", "slab_automove", "lru_segmented", "hot_lru_pct", "warm_lru_pct", "lru_crawler", "temp_lru"}

// changeSince returns the reason for which the shadows no longer fit the server, or "".
func (o *Observer) changeSince(r *Reading) string {
	// The time of a server's start is the same in all its readings, give or take the rounding.
	moved := r.number("time") - r.number("uptime") - (number(o.End, "time") - number(o.End, "uptime"))
	switch {
	case r.General["pid"] != o.End.General["pid"] || r.number("uptime") < number(o.End, "uptime") || max(moved, -moved) > 1:
		return results.GapRestart
	case slices.ContainsFunc(shapingSettings, func(name string) bool { return r.Settings[name] != o.End.Settings[name] }),
		r.Config.MemoryBytes() != o.MemoryBytes(),
		// A server's own slab_sizes show only as their classes get pages.
		!slices.Equal(r.Config.ChunkSizes(), results.ConfigOf(o.Flags).ChunkSizes()):
		return results.GapSettings
	}
	return ""
}

func (o *Observer) endPeriod(r *Reading) error {
	length := r.At - o.last.At
	o.SinceSeconds += length.Seconds()
	if step := r.Wall.Round(0).Sub(o.last.Wall.Round(0)) - length; step.Abs() >= leastClockStep {
		o.addGap(r.Wall.Unix(), 0, results.GapClockStep)
		o.closeStretch()
	}
	if o.missed == "" && float64(r.LostRequests) > leastLostShare*float64(o.requests) {
		o.missed = results.GapOverload
	}
	if o.missed != "" {
		o.addGap(r.Wall.Add(-length).Unix(), length, o.missed)
	}
	if reason := o.changeSince(r); reason != "" {
		o.addGap(r.Wall.Unix(), 0, reason)
		return o.begin(r)
	}
	seen, err := o.shadows.Take(r.At+o.offset, shadow.Counters{
		HasEvicted: r.number("evictions") > 0, LostWithPages: max(r.number(lostWithPages)-o.last.number(lostWithPages), 0),
	})
	if err != nil {
		return err
	}
	// A flush that was not seen may have come at any time in the period, so it is taken to come now.
	if unseen := r.number("cmd_flush") - o.last.number("cmd_flush") - seen.Flushes; unseen > 0 && (o.missed != "" || o.Via == viaWatch) && r.Settings["flush_enabled"] != "no" {
		o.shadows.Flush()
		seen.Flushes++
	}
	if seen.Flushes > 0 {
		o.addGap(r.Wall.Unix(), 0, results.GapFlush)
	} else if o.ShadowEpoch != o.shadows.Epoch() {
		o.notify("The server has begun to evict, so the shadows must settle again.")
	}
	p := o.periodOf(r, &seen)
	wasAgreeing := o.Check == nil || o.Check.Agrees
	var unseenFor time.Duration
	switch o.Check, unseenFor = o.checker.add(p, o.Via); {
	case o.Check == nil || o.Check.Agrees == wasAgreeing:
	case wasAgreeing:
		o.notify("Figures are withheld: %s", Disagreement(o.Check))
	default:
		o.notify("The check against the server holds again, so figures are no longer withheld.")
	}
	o.shadows.Skip(unseenFor)
	o.addPeriod(r, p)
	return o.proposeClasses(r)
}

// noteShadows acts on a change in which shadows have settled.
func (o *Observer) noteShadows(r *Reading) {
	before, isNewEpoch := o.Shadows, o.ShadowEpoch != o.shadows.Epoch()
	if o.Shadows = o.shadows.States(); isNewEpoch {
		o.ShadowEpoch, o.Epoch, o.Check, o.checker, before = o.shadows.Epoch(), o.Epoch+1, nil, checker{}, nil
		o.disk.hasStaleShadows = true
	}
	hasChanged := isNewEpoch
	for i, s := range o.Shadows {
		if s.IsSettled && (i >= len(before) || !before[i].IsSettled) {
			o.notify("The shadow of %s has settled.", results.Shadow{MemoryBytes: s.MemoryBytes, Flags: s.Flags}.Name())
			hasChanged, o.disk.savedAt = true, never
		}
	}
	// The counters' rules then see the same time as the shadows, or its last day or two.
	if hasChanged {
		o.Start, o.NextStart = o.End, o.End
	} else if r.number("uptime")-number(cmp.Or(o.NextStart, o.End), "uptime") > int64(day/time.Second) {
		o.Start, o.NextStart = o.NextStart, o.End
	}
}
