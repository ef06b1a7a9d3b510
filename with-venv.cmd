@echo off
rem What PowerShell and cmd run for ./with-venv.
setlocal
if not defined PYTHON (where /q py && set "PYTHON=py" || set "PYTHON=python")
"%PYTHON%" "%~dp0scripts\with_venv.py" %*
exit /b %errorlevel%
