"""Sources and sinks: reading trees and pipes, staging, and the resume journal."""
