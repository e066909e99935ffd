// Package checks holds the tests that read the whole repository: which package
// may import which, and that the released Go API is still there.
package checks
