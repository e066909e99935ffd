//go:build linux

package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// chooseCPUs returns the first and the last CPU that this process may use.
func chooseCPUs() (first, last int, err error) {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return 0, 0, err
	}
	var cpus []int
	for cpu := 0; len(cpus) < allowed.Count(); cpu++ {
		if allowed.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	if len(cpus) < 2 {
		return 0, 0, errors.New("the benchmarks need two CPUs: one for a server and one for its client")
	}
	return cpus[0], cpus[len(cpus)-1], nil
}

// onCPU runs work on one CPU. A process that work starts stays on that CPU.
func onCPU(cpu int, work func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var before, only unix.CPUSet
	if err := unix.SchedGetaffinity(0, &before); err != nil {
		return err
	}
	only.Set(cpu)
	if err := unix.SchedSetaffinity(0, &only); err != nil {
		return err
	}
	return errors.Join(work(), unix.SchedSetaffinity(0, &before))
}

// keepCPUsAwake makes idle CPUs poll until it is closed. One that halts can take
// milliseconds to come back, above all in a virtual machine. It takes root.
func keepCPUsAwake() (io.Closer, error) {
	request, err := os.OpenFile("/dev/cpu_dma_latency", os.O_WRONLY, 0)
	if err != nil {
		return nil, err
	}
	var noMicroseconds [4]byte
	if _, err := request.Write(noMicroseconds[:]); err != nil {
		return nil, errors.Join(err, request.Close())
	}
	return request, nil
}

// cpuTime returns the user and system time of all of a running process's threads.
func cpuTime(pid int) (time.Duration, error) {
	// This is the clock that clock_getcpuclockid(3) returns; /proc counts only hundredths.
	const scheduledTime = 2
	var now unix.Timespec
	err := unix.ClockGettime(int32(^pid<<3|scheduledTime), &now)
	return time.Duration(now.Nano()), err
}

func residentBytes(pid int) (float64, error) {
	text := procField(fmt.Sprintf("/proc/%d/status", pid), "VmRSS")
	kibibytes, err := strconv.ParseFloat(strings.TrimSuffix(text, " kB"), 64)
	if err != nil {
		return 0, fmt.Errorf("reading the resident memory of process %d: %w", pid, err)
	}
	return kibibytes * 1024, nil
}

// procField returns the first value of that name in a file of "name: value" lines, or "".
func procField(path, name string) string {
	text, _ := os.ReadFile(path)
	for line := range strings.Lines(string(text)) {
		if field, value, _ := strings.Cut(line, ":"); strings.TrimSpace(field) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// describeMachine includes the load average, since figures from a busy machine are not to be trusted.
func describeMachine() string {
	var system unix.Sysinfo_t
	_ = unix.Sysinfo(&system)
	const loadUnit = 1 << 16
	return strings.TrimSpace(fmt.Sprintf("%s %s, %d CPUs, %.0f GiB, load average %.1f at the start",
		procField("/proc/cpuinfo", "model name"), runtime.GOARCH, runtime.NumCPU(),
		float64(system.Totalram)*float64(system.Unit)/(1<<30), float64(system.Loads[0])/loadUnit))
}
